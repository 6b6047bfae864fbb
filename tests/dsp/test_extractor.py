"""What the Python API takes, and what it refuses."""

import pickle
import re

import numpy as np
import pytest
from signals import calibrated, ecog, profile

import hgafw


def unaligned(samples):
    return np.frombuffer(b"\0" + samples.tobytes(), np.float32, offset=1).reshape(samples.shape)


@pytest.mark.parametrize(
    "convert",
    [
        np.float64,
        np.int32,
        np.asfortranarray,
        np.ndarray.tolist,
        lambda x: x.astype(">f4"),
        lambda x: x.repeat(2, axis=0)[::2],
        lambda x: pickle.loads(pickle.dumps(x)),
        lambda x: x.view(np.recarray),
        memoryview,
        unaligned,
    ],
)
def test_any_real_array_gives_the_same_frames(convert):
    samples = np.round(ecog(2))
    expected = calibrated(samples).process(samples)
    np.testing.assert_array_equal(calibrated(samples).process(convert(samples)), expected)


def test_what_one_block_returned_outlasts_the_next():
    extractor = calibrated(samples := ecog(2))
    first = extractor.process(samples[:12]), extractor.flags, extractor.artefacts
    copies = [array.copy() for array in first]
    for block in np.split(samples[12:], 199):
        extractor.process(block)
    assert list(extractor.flags) != list(first[1])
    for array, copy in zip(first, copies, strict=True):
        np.testing.assert_array_equal(array, copy)


def test_a_block_that_finishes_no_frame_gives_an_empty_array():
    extractor = calibrated(samples := ecog(2))
    assert (
        extractor.process(samples[:0]).shape == extractor.process(samples[:11]).shape == (0, 8, 1)
    )
    assert extractor.process(samples[11:12]).dtype == np.float32


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (np.zeros((8, 12), np.float32), "Transpose"),
        (np.zeros(8, np.float32), r"\[samples, 8\]"),
        (np.zeros((2, 8), complex), "real numbers"),
        (None, "real numbers"),
    ],
)
def test_a_wrong_block_is_refused_and_costs_nothing(block, message):
    extractor = calibrated(samples := ecog(2))
    with pytest.raises(hgafw.InputError, match=message):
        extractor.process(block)
    np.testing.assert_array_equal(extractor.process(samples), calibrated(samples).process(samples))


@pytest.mark.parametrize(
    ("rate_hz", "channels", "message"),
    [
        (0, 4, "sampling rate"),
        (float("nan"), 4, "sampling rate"),
        (1e9, 4, "sampling rate"),
        (128, 4, "too slow"),
        (1200, 0, "from 1 to"),
        (1200, 1025, "limit is 1024"),
        (1200, ["a", "a"], "all different"),
    ],
)
def test_an_impossible_signal_is_refused(rate_hz, channels, message):
    with pytest.raises(hgafw.InputError, match=message):
        hgafw.Extractor(profile(), rate_hz, channels)


@pytest.mark.parametrize("rate_hz", [200, 256, 512, 600])
def test_a_band_above_nyquist_is_refused_with_one_that_works(rate_hz):
    with pytest.raises(
        hgafw.InputError, match=r"motor\.toml: bands\.hga ends at 300 Hz"
    ) as refusal:
        hgafw.Extractor(profile(), rate_hz, 8)
    band_hz = [int(hz) for hz in re.search(r"=\[(\d+),(\d+)\]", str(refusal.value)).groups()]
    samples = ecog(3, rate_hz=rate_hz)
    assert np.isfinite(calibrated(samples, rate_hz, bands__hga=band_hz).process(samples)).all()


def test_channels_are_chosen_by_name_and_glob():
    names = ["G1", "G2", "EKG", "G3", "S[1]", "G4"]
    settings = profile(input__channels=["S[1]", "G*"], input__exclude=["G3"], whitening__order=0)
    extractor = hgafw.Extractor(settings, 1200, names)
    assert extractor.channels == ("S[1]", "G1", "G2", "G4")
    samples = ecog(2, 6)
    chosen = samples[:, [4, 0, 1, 5]]
    expected = calibrated(chosen, whitening__order=0).process(chosen)
    np.testing.assert_array_equal(extractor.process(samples), expected)


def test_a_name_that_matches_nothing_is_reported_with_those_that_exist():
    with pytest.raises(hgafw.InputError, match=r'"g1" in input\.channels .* "G1", "G2"'):
        hgafw.Extractor(profile(input__channels=["g1"]), 1200, ["G1", "G2"])
    with pytest.warns(hgafw.HgafwWarning, match=r"input\.exclude"):
        hgafw.Extractor(profile(input__exclude=["g1"]), 1200, ["G1", "G2"])


def test_one_channel_stays_unreferenced_and_says_so():
    samples = ecog(2, 1)
    with pytest.warns(hgafw.HgafwWarning, match="unreferenced"):
        found = calibrated(samples).process(samples)
    expected = calibrated(samples, input__reference="none").process(samples)
    np.testing.assert_array_equal(found, expected)
