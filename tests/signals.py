"""Signals and short cuts that tests of the chain share."""

import numpy as np

import hgafw
from hgafw.recordings import open_recording
from hgafw.recordings.synthetic import SyntheticEcog

FINGERFLEX = "fingerflex/fingerflex.edf"


def ecog(seconds, channels=8, rate_hz=1200, seed=0):
    return SyntheticEcog(channels, rate_hz, seed=seed).read_next(round(seconds * rate_hz)).samples


def profile(**settings):
    """`motor`, changed by keywords in which __ stands for the dot."""
    return hgafw.load_profile("motor", {k.replace("__", "."): v for k, v in settings.items()})


def calibrated(samples, rate_hz=1200, **settings):
    extractor = hgafw.Extractor(profile(**settings), rate_hz, samples.shape[1])
    extractor.calibrate(samples)
    return extractor


def read_neural(path):
    with open_recording(path) as recording:
        neural = [channel.neural and not channel.bad for channel in recording.layout.channels]
        samples = recording.read(0, recording.sample_count).samples
        return samples[:, neural], recording.layout.rate_hz


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=np.float64)))
