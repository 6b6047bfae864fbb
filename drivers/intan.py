"""What Intan's RHD amplifiers have in common, however their samples arrive. No I/O."""

import numpy as np
from numpy.typing import NDArray

from hgafw.samples import Samples

RATES_HZ = (
    *(1000, 1250, 1500, 2000, 2500, 3000, 10000 / 3, 4000, 5000, 6250, 8000),
    *(10000, 12500, 15000, 20000, 25000, 30000),
)
MOST_CHANNELS = 1024

_MIDSCALE = np.float32(32768)
_STEP_UV = np.float32(0.195)
RAILS_UV = (float(-_MIDSCALE * _STEP_UV), float(np.float32(32767) * _STEP_UV))


def exact_rate_hz(written_hz: float) -> float:
    """Intan writes 10000/3 Hz as 3333."""
    return 10000 / 3 if int(written_hz) == 3333 else written_hz


def to_microvolts(counts: NDArray[np.uint16], out: Samples | None = None) -> Samples:
    """In C order, whatever the strides of `counts`."""
    if out is None:
        out = np.empty(counts.shape, np.float32)
    np.copyto(out, counts)
    out -= _MIDSCALE
    out *= _STEP_UV
    return out


def to_counts(samples: Samples) -> NDArray[np.uint16]:
    """Clips as the converter does. NaN, which no converter gives, becomes the lower rail."""
    steps = np.rint(np.fmin(np.fmax(samples, RAILS_UV[0]), RAILS_UV[1]) / _STEP_UV)
    counts: NDArray[np.uint16] = (steps + _MIDSCALE).astype(np.uint16)
    return counts
