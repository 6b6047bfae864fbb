import resource
import tracemalloc

import numpy as np
import pytest
from link.streams import describe, make_frames

from hgafw.errors import HgafwError
from hgafw.frames import to_log_power
from hgafw.host.npz import NpzWriter

DESCRIPTION = describe(256)
FRAMES = make_frames(DESCRIPTION, 100)


def writer_of(path, overwrite=False):
    return NpzWriter(path, DESCRIPTION.channels, ["hga"], 100, 0.03, overwrite)


def test_a_long_recording_is_written_in_flat_memory(tmp_path):
    tracemalloc.start()
    try:
        with writer_of(tmp_path / "out.npz") as writer:
            for second in range(400):
                writer.append(FRAMES._replace(number=FRAMES.number + 100 * second))
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < (tmp_path / "out.npz").stat().st_size / 4
    with np.load(tmp_path / "out.npz") as file:
        assert file["frame"].tolist() == list(range(40_000))
        expected = np.tile(to_log_power(FRAMES.values), (400, 1, 1))
        np.testing.assert_array_equal(file["hga"], expected)


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "out.npz"
    path.write_text("precious")
    writer = writer_of(path, overwrite=True)
    writer.append(FRAMES)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(HgafwError, match="cannot write"):
            writer.close()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "precious"
