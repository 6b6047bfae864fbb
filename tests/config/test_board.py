from dataclasses import dataclass
from pathlib import Path

import pytest

import hgafw.configs
from hgafw import InputError
from hgafw.config import load_board, rules
from hgafw.config.schema import setting


@dataclass(frozen=True)
class Settings:
    path: Path = setting(rules.path)  # noqa: RUF009
    channels: int = setting(rules.whole(1, 8), 4)


@pytest.fixture
def board_file(tmp_path):
    path = tmp_path / "board.toml"
    path.write_text('links = ["/dev/ttyS0"]\n[source]\ndriver = "amp"\npath = "a.edf"\n')
    return path


def test_a_driver_gets_its_keys_with_overrides_and_defaults(board_file):
    board = load_board(board_file, {"source.channels": 8})
    assert (board.driver, board.links) == ("amp", ("/dev/ttyS0",))
    assert board.source_settings(Settings).channels == 8
    assert load_board(board_file).source_settings(Settings).channels == 4


def test_a_path_starts_at_the_file_that_names_it(board_file):
    assert load_board(board_file).source_settings(Settings).path == board_file.parent / "a.edf"
    overridden = load_board(board_file, {"source.path": "b.edf"})
    assert overridden.source_settings(Settings).path == Path("b.edf")


def test_switching_driver_drops_the_old_drivers_keys_and_keeps_the_links(board_file):
    board = load_board(board_file, {"source.driver": "other"})
    assert board.links == ("/dev/ttyS0",)
    with pytest.raises(InputError, match=r"source\.path is needed"):
        board.source_settings(Settings)


def test_a_misspelt_source_key_gets_the_file_and_a_suggestion(board_file):
    board = load_board(board_file, {"source.chanels": 2})
    with pytest.raises(InputError, match=r"board\.toml: source\.chanels.*mean source\.channels"):
        board.source_settings(Settings)


def test_a_misspelt_top_level_key_gets_a_suggestion(board_file):
    board_file.write_text('link = "/dev/ttyS0"')
    with pytest.raises(InputError, match="Did you mean links"):
        load_board(board_file)


def test_links_written_below_the_source_table_are_pointed_to_the_top(board_file):
    board_file.write_text('[source]\ndriver = "amp"\nlinks = ["/dev/ttyS0"]')
    with pytest.raises(InputError, match="above the first"):
        load_board(board_file)


def test_the_example_board_file_loads():
    path = Path(hgafw.configs.__file__).parent / "boards" / "synthetic.toml"
    assert load_board(path).driver == "synthetic"


def test_the_state_folder_and_the_key_start_at_the_file_that_names_them(board_file):
    board_file.write_text('state = "state"\nkey = "board.key"')
    board = load_board(board_file, {"key": "other.key"})
    assert (board.state, board.key) == (board_file.parent / "state", Path("other.key"))
