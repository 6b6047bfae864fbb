"""Signals and settings that reach every corner of the kernels."""

from functools import cache

import numpy as np
from signals import ecog

from hgafw.recordings.disturbances import Disturbance

CHANNELS = 19
ROUGH_TIMES = [
    ("stimulator", [6], 2.5),
    ("spikes", [8], 2.5),
    ("loose-contact", [12], 2.7),
    ("muscle", None, 3.2),
]
CASES = [
    (1200, {}),
    (1000, {}),
    (1000, {"input__reference": "adaptive", "bandpass__order": 4, "bands__hga": [55, 240]}),
    (1200, {"groups": {"few": {"channels": "ch?", "reference": "adaptive"}}, "bands__b": [20, 40]}),
    (512, {"bands": {"hga": [60, 200]}, "input__reference": "bipolar"}),
    (1000, {"output__rate_hz": 37, "whitening__order": 7}),
    (1017.25, {"output__smoothing": "paper", "bands": {"a": [50, 140], "b": [100, 400]}}),
    (9600, {"output__rate_hz": 20, "input__reference": "none"}),
    (2048, {"groups": {"pairs": {"channels": "ch?", "reference": "bipolar"}}}),
    (1375, {}),
    (800, {}),
    (2400, {"output__rate_hz": 90, "bands": {"hga": [70, 500], "narrow": [240, 300]}}),
    (1200, {"bands__beta": [18, 24], "envelope": {"bands": "beta", "split": "*"}}),
    (
        2000,
        {
            "output__rate_hz": 70,
            "whitening__order": 0,
            "detectors": {"slow": [80, 250], "fast": [250, 500]},
        },
    ),
]


@cache
def rough_signal(rate_hz):
    """ECoG with every kind of fault, and signals that drive each stage into saturation."""
    samples = ecog(4.5, CHANNELS, rate_hz)
    random = np.random.default_rng(1)
    start = len(samples) // 4
    stretch = samples[start : start + len(samples) // 10]
    stretch[:, 0] = 5
    stretch[::50, 1] = np.nan
    stretch[:, 2] = random.choice([-np.inf, np.inf, 3e38, -1e6, 1e6, 1e-42], len(stretch))
    stretch[:, 3] += random.uniform(-30_000, 30_000, len(stretch))
    stretch[:, 4] += 300_000 * np.sin(np.arange(len(stretch)) * 60 / rate_hz)
    stretch[:, 17] += random.normal(0, 500, len(stretch))
    burst = samples[-len(samples) // 7 : -len(samples) // 9, 5:16:2]
    burst += random.normal(0, 30, burst.shape)
    for kind, contacts, start_s in ROUGH_TIMES:
        samples = Disturbance(
            kind, rate_hz, CHANNELS, contacts=contacts, start_s=start_s, duration_s=0.4
        ).apply(samples)
    return samples
