"""Files that are missing, cut short, damaged or very long."""

import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

from hgafw.errors import InputError
from hgafw.recordings import open_recording

ENDINGS = [".edf", ".bdf", ".vhdr", ".eeg", ".dat", ".rhd", ".npy", ".mat", ".csv", ".xyz"]


@pytest.mark.parametrize("ending", ENDINGS)
@pytest.mark.parametrize("content", [None, b"", b"hello\n", bytes(99), 4096], ids=range(5))
def test_file_that_is_no_recording_is_refused(tmp_path, refusal, ending, content):
    path = tmp_path / f"a{ending}"
    if content is not None:
        path.write_bytes(np.random.default_rng(0).bytes(content) if content == 4096 else content)
    assert refusal(path, 1000).startswith(f"{path}: ")


def test_folder_is_refused(tmp_path, refusal):
    assert "not a file" in refusal(tmp_path)


@pytest.mark.parametrize(
    "name",
    [
        "edf/mne_duplicate_channel_labels.edf",
        "bci2000/StimulusPresentationS001R01.dat",
        "intan/sampledata_0686462e.rhd",
    ],
)
def test_file_cut_short_gives_its_whole_records_and_a_notice(recordings, tmp_path, read_all, name):
    source = recordings / "formats" / name
    (tmp_path / source.name).write_bytes(source.read_bytes()[:-101])
    recording, block = read_all(tmp_path / source.name)
    whole = read_all(source)[1].samples
    assert 0.85 * len(whole) < recording.sample_count < len(whole)
    np.testing.assert_array_equal(block.samples, whole[: recording.sample_count])
    assert "cut short" in recording.notices[0]


def test_file_that_shrinks_while_open_is_refused(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros((100_000, 2)))
    with open_recording(tmp_path / "a.npy", 1000) as recording:
        (tmp_path / "a.npy").write_bytes(b"")
        with pytest.raises(InputError, match="cut short"):
            list(recording.blocks(100))


@pytest.mark.parametrize(
    ("name", "header_bytes"),
    [
        ("edf/ieegio_edfPlusD.edf", 3328),
        ("edf/mne_test_bdf_stim_channel.bdf", 1280),
        ("bci2000/StimulusPresentationS001R01.dat", 1200),
        ("intan/sampledata_d7cb7047.rhd", 300),
    ],
)
def test_damaged_header_raises_nothing_but_input_errors(recordings, tmp_path, name, header_bytes):
    source = recordings / "formats" / name
    original = np.frombuffer(source.read_bytes()[:60_000], np.uint8)
    random = np.random.default_rng(0)
    for _ in range(60):
        damaged = original.copy()
        damaged[random.integers(header_bytes, size=4)] = random.choice([*b"\0\xff -09e."], 4)
        damaged.tofile(tmp_path / source.name)
        with suppress(InputError), open_recording(tmp_path / source.name) as recording:
            assert sum(len(b.samples) for b in recording.blocks(999)) == recording.sample_count


def long_npy(path):
    np.lib.format.open_memmap(path, "w+", np.float32, (2**22, 4))


def edf_of_one_long_record(path):
    fixed = f"{0:<184}{256 * 5:<52}{1:<8}{4096:<8}{4:<4}"
    fields = [("G", 16), ("", 80), ("uV", 8), (-1, 8), (1, 8), (-9, 8), (9, 8), ("", 80)]
    fields += [(2**22, 8), ("", 32)]
    with path.open("wb") as file:
        file.write((fixed + "".join(f"{value:<{width}}" * 4 for value, width in fields)).encode())
        file.truncate(256 * 5 + 2**22 * 4 * 2)


@pytest.mark.parametrize(
    ("name", "write"), [("a.npy", long_npy), ("a.edf", edf_of_one_long_record)]
)
def test_long_file_streams_in_a_fraction_of_its_size(tmp_path, name, write):
    write(tmp_path / name)
    tracemalloc.start()
    try:
        with open_recording(tmp_path / name, 1024) as recording:
            count = sum(len(block.samples) for block in recording.blocks(4096))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert count == 2**22
    assert peak < count * 4 * 4 / 6
