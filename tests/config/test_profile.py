import codecs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hgafw import HgafwWarning, InputError, load_profile
from hgafw.config import Profile, shipped_profiles
from hgafw.config.toml import MAX_FILE_BYTES, parse_assignment, parse_toml

TEXT = '# 5 µV\n[input]\nexclude = ["Gé1"]\n[output]\nrate_hz = 50\n'


@pytest.fixture
def load(tmp_path):
    def load(content, overrides=None):
        path = tmp_path / "mine.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_profile(path, overrides)

    return load


def test_shipped_profiles_hold_the_published_bands():
    bands = {name: load_profile(name).bands.get("hga") for name in shipped_profiles()}
    published = {"motor": (70, 300), "listening": (50, 140), "visual": (50, 200)}
    assert published.items() <= bands.items()


def test_an_empty_file_gives_the_defaults_and_a_warning(load):
    with pytest.warns(HgafwWarning, match="is empty"):
        assert load("") == Profile() == load_profile("motor")


def test_the_id_ignores_spelling_and_name(load):
    spelt_out = load("[output]\nrate_hz = 1e2\n[whitening]\nfit_s = 10.0\n[input]\ngain = 1")
    assert spelt_out.id == load_profile("motor").id


def test_the_id_changes_with_every_setting_and_with_band_order():
    changes = [
        {},
        {"input.channels": ["G*"]},
        {"input.exclude": ["G1"]},
        {"input.gain": 2},
        {"input.reference": "none"},
        {"input.line_hz": 50},
        {"whitening.order": 9},
        {"whitening.fit_s": 9},
        {"output.rate_hz": 99},
        {"output.smoothing": "none"},
        {"output.bits": 8},
        {"bands": {"a": [70, 90], "b": [90, 110]}},
        {"bands": {"b": [90, 110], "a": [70, 90]}},
    ]
    assert len({load_profile("motor", change).id for change in changes}) == len(changes)


def test_a_files_bands_replace_the_default_and_an_override_adds_to_them(load):
    profile = load("[bands]\nlow = [60, 90]", {"bands.high": (90, 200)})
    assert list(profile.bands.items()) == [("low", (60, 90)), ("high", (90, 200))]


def test_overriding_a_section_keeps_its_other_keys(load):
    output = load(TEXT, {"output": {"bits": 8}}).output
    assert (output.rate_hz, output.bits) == (50, 8)


def test_numpy_numbers_are_numbers():
    assert load_profile("motor", {"output.rate_hz": np.int64(50)}).output.rate_hz == 50


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("[output]\nrate = 50", "output.rate is not a setting. Did you mean output.rate_hz?"),
        ("[ouput]\nbits = 8", "Did you mean output.bits?"),
        ("[output]\nline_hz = 50", "Did you mean input.line_hz?"),
        ("order = 4", "Did you mean whitening.order?"),
        ("[source]\ndriver = 'replay'", "source.driver is not a setting"),
        ("output = 5", "output must be a table"),
        ("[output]\nrate_hz = 101", "from 20 to 100, not 101"),
        ("[output]\nrate_hz = 50.5", "whole number"),
        ("[output]\nrate_hz = '50'", "Leave out the quotes"),
        ("[output]\nsmoothing = 'papr'", 'Did you mean "paper"?'),
        ("[whitening]\norder = true", "not true"),
        ("[whitening]\norder = 33", "from 0 to 32"),
        ("[whitening]\nfit_s = 0.5", "from 1 to 60"),
        ("[input]\nline_hz = false", "50, 60 or 0, not false"),
        ("[input]\ngain = nan", "not nan"),
        ("[input]\ngain = 0", "input.gain must be"),
        ("[input]\ngain = 1" + "0" * 400, "input.gain must be"),
        ("[input]\ngain = 2020-01-01", "type date"),
        ("[input]\nchannels = []", "at least 1"),
        ("[input]\nchannels = [1, 2]", "in quotes"),
        ("[bands]", "1 to 16 bands"),
        ("[bands]\n" + "".join(f"b{i} = [70, 90]\n" for i in range(17)), "not 17"),
        ("[bands]\nhga = [300, 70]", "low below high"),
        ("[bands]\nhga = [70]", "[low, high]"),
        ("[bands]\nhga = [70, inf]", "not inf"),
        ("[bands]\n'a b' = [70, 90]", "needs a name"),
        ("version = 2", "reads only version 1"),
        ("[input]\nreference = \u201ccar\u201d", "straight quotes"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("#" * (MAX_FILE_BYTES + 1), "larger than"),
        (TEXT.encode("cp1252"), "line 1 is not UTF-8"),
    ],
    ids=lambda value: ascii(value[:30]),
)
def test_a_mistake_gets_the_file_and_the_cause(load, content, expected):
    with pytest.raises(InputError, match=r"mine\.toml: ") as error:
        load(content)
    assert expected in str(error.value)


def test_a_bad_override_is_not_blamed_on_the_file():
    with pytest.raises(InputError, match=r"output\.bits \(overridden\) must be 16 or 8"):
        load_profile("motor", {"output.bits": 12})


def test_a_misspelt_profile_name_gets_a_suggestion():
    with pytest.raises(InputError, match="Did you mean motor"):
        load_profile("motr")


@pytest.mark.parametrize(
    "content", ['"\\u001b[2J" = 1', '[input]\nreference = "\\u009b2J"', "\x1b"]
)
def test_control_characters_never_reach_a_message(load, content):
    with pytest.raises(InputError) as error:
        load(content)
    assert str(error.value).replace("\n", "").isprintable()


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-32"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
    ],
    ids=["bom", "utf16", "utf32", "utf16be", "crlf", "cr"],
)
def test_files_load_however_an_editor_saved_them(load, data):
    profile = load(data)
    assert (profile.input.exclude, profile.output.rate_hz) == (("Gé1",), 50)


@given(st.binary(max_size=40) | st.text("[]{}=.,\"'\n a1", max_size=40).map(str.encode))
def test_any_bytes_give_tables_or_an_input_error(data):
    try:
        assert isinstance(parse_toml(data, "x"), dict)
    except InputError:
        return


@pytest.mark.parametrize(
    ("assignment", "value"),
    [("k=20", 20), ("k = paper", "paper"), ("k=[50,140]", [50, 140]), ("k=a=b", "a=b")],
)
def test_set_takes_toml_or_a_bare_word(assignment, value):
    assert parse_assignment(assignment) == ("k", value)


@pytest.mark.parametrize("assignment", ["k", "=1", "k=", "k=[G1,G2]", "k=1\nother=2"])
def test_set_refuses_what_it_would_have_to_guess(assignment):
    with pytest.raises(InputError, match="--set"):
        parse_assignment(assignment)
