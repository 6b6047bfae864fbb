"""The paper's chain as other libraries would run it, block by block, for the benchmark.

Each peer takes blocks of whole 10 ms windows, `[samples, channels]`, and returns
`[frames, channels]` of smoothed log power. Each is written to be as fast as its library allows.
"""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from hgafw.dsp import reference

Floats = NDArray[np.float64]
Process = Callable[[NDArray[Any]], NDArray[Any]]

BAND_HZ = (70, 300)
LINE_HZ = 60


class _Filter:
    """Second-order sections along the last axis, which is the one that sosfilt need not copy."""

    def __init__(self, sos: Floats, channels: int) -> None:
        self._sos = sos
        self._state = np.zeros((len(sos), channels, 2))

    def __call__(self, x: Floats) -> Floats:
        x, self._state = signal.sosfilt(self._sos, x, zi=self._state)
        return x


class _Whitening:
    """Each channel's own FIR on `[channels, samples]`, which neither library offers."""

    def __init__(self, taps: Floats) -> None:
        self._taps = taps[:, ::-1].copy()
        self._history = np.zeros((len(taps), taps.shape[1] - 1))

    def __call__(self, x: Floats) -> Floats:
        x = np.concatenate([self._history, x], axis=1)
        self._history = x[:, -self._history.shape[1] :]
        windows = np.lib.stride_tricks.sliding_window_view(x, self._taps.shape[1], axis=1)
        return np.asarray(np.einsum("cnk,ck->cn", windows, self._taps))


class _Comb:
    """All notches as one third-order high-pass, with each delay stretched to a mains period."""

    def __init__(self, rate_hz: int, channels: int) -> None:
        self._period = rate_hz // LINE_HZ
        self._b, self._a = signal.butter(3, 2.5, "highpass", fs=LINE_HZ)
        self._state = np.zeros((3, self._period, channels))
        self._phase = 0

    def __call__(self, x: Floats) -> Floats:
        phases = (self._phase + np.arange(x.shape[1])) % self._period
        self._phase = (self._phase + x.shape[1]) % self._period
        # One step of the filter for each phase, written out: lfilter would be called per element.
        state, x = self._state[:, phases], x.T.copy()
        y = self._b[0] * x + state[0]
        following = self._b[1:, None, None] * x - self._a[1:, None, None] * y
        following[:2] += state[1:]
        self._state[:, phases] = following
        return np.asarray(y.T)


def scipy_chain(rate_hz: int, taps: Floats, comb: bool = False) -> Process:
    channels, window = len(taps), rate_hz // reference.WINDOW_RATE_HZ
    notches = reference.notches(rate_hz, 0 if comb else LINE_HZ)
    stages: list[Process] = [
        _Filter(np.concatenate([notches, reference.highpass(rate_hz)]), channels),
        *([_Comb(rate_hz, channels)] if comb else []),
        _Whitening(taps),
        _Filter(reference.bandpass(rate_hz, BAND_HZ), channels),
        lambda x: np.log(np.square(x).reshape(channels, -1, window).mean(axis=2)),
        _Filter(reference.smoother(), channels),
    ]

    def process(block: NDArray[Any]) -> NDArray[Any]:
        x = block.T.astype(np.float64, order="C")
        x -= x.mean(axis=0)
        for stage in stages:
            x = stage(x)
        return x.T

    return process


def c_chain(rate_hz: int, taps: Floats, comb: bool = False, wide: bool = True) -> Process:
    """plain.c, compiled for this very CPU and these sizes. Unless `wide`, without AVX-512."""
    sizes = {"CHANNELS": len(taps), "WINDOW": rate_hz // reference.WINDOW_RATE_HZ}
    sizes |= {"PERIOD": rate_hz // LINE_HZ} if comb else {}
    with tempfile.TemporaryDirectory() as folder:
        command = ["cc", "-O3", "-march=native", "-ffast-math", "-fPIC", "-c", "-o", "plain.o"]
        command += [] if wide else ["-mno-avx512f"]
        command += [f"-D{name}={size}" for name, size in sizes.items()]
        subprocess.run([*command, Path(__file__).with_name("plain.c")], cwd=folder, check=True)
        # Linked without -ffast-math, which would change how this whole process rounds.
        subprocess.run(["cc", "-shared", "-o", "c.so", "plain.o", "-lm"], cwd=folder, check=True)
        library = ctypes.CDLL(f"{folder}/c.so")

    def floats(values: Any) -> bytes:
        return np.asarray(values, np.float32).tobytes()

    cleaning = [reference.highpass(rate_hz), reference.notches(rate_hz, 0 if comb else LINE_HZ)]
    cascades = np.concatenate(cleaning), reference.bandpass(rate_hz, BAND_HZ), reference.smoother()
    for which, sos in enumerate(cascades):
        library.set_cascade(which, floats(np.delete(sos, 3, axis=1)), len(sos))
    library.set_taps(floats(taps.T))
    if comb:
        library.set_comb(*map(floats, signal.butter(3, 2.5, "highpass", fs=LINE_HZ)))
    # `from_buffer` is the quickest way from an array into ctypes.
    pointer: Callable[[Any], ctypes.c_char] = ctypes.c_char.from_buffer
    run, byref = library.process, ctypes.byref

    def process(block: NDArray[Any]) -> NDArray[Any]:
        frame = np.empty((1, len(taps)), np.float32)
        run(byref(pointer(block)), byref(pointer(frame)))
        return frame

    return process


def ezmsg_chain(rate_hz: int, taps: Floats) -> Process:
    """Its transformers, called directly: without the cost of ezmsg's message graph."""
    from ezmsg.sigproc.affinetransform import CommonRereferenceTransformer
    from ezmsg.sigproc.binned_aggregate import BinnedAggregateTransformer
    from ezmsg.sigproc.filter import FilterTransformer
    from ezmsg.sigproc.math.log import LogTransformer
    from ezmsg.sigproc.math.pow import PowTransformer
    from ezmsg.util.messages.axisarray import AxisArray, replace

    def sections(*sos: Floats) -> Any:
        return FilterTransformer(coef_type="sos", coefs=np.concatenate(sos))

    whiten = _Whitening(taps)
    stages = [
        CommonRereferenceTransformer(axis="ch"),
        sections(reference.notches(rate_hz, LINE_HZ), reference.highpass(rate_hz)),
        lambda message: replace(message, data=whiten(message.data)),
        sections(reference.bandpass(rate_hz, BAND_HZ)),
        PowTransformer(exponent=2),
        BinnedAggregateTransformer(bin_duration=0.01, fractional=False),
        LogTransformer(base=np.e),
        sections(reference.smoother()),
    ]
    position = 0

    def process(block: NDArray[Any]) -> NDArray[Any]:
        nonlocal position
        time = AxisArray.TimeAxis(fs=rate_hz, offset=position / rate_hz)
        position += len(block)
        data = block.T.astype(np.float64, order="C")
        message = AxisArray(data, dims=["ch", "time"], axes={"time": time}, stream_dim="time")
        for stage in stages:
            message = stage(message)
        return np.asarray(message.data.T)

    return process


CMSIS_COUNTS_PER_UV = 2**18


def cmsis_filters(rate_hz: int, channels: int) -> Process:
    """The paper's notches, high-pass and band-pass alone, on int32 `[channels, samples]`."""
    import cmsisdsp

    band = reference.bandpass(rate_hz, BAND_HZ)
    band[:, :3] *= (band[0, 0] ** (1 / len(band)) / band[:, 0])[:, None]
    sos = np.concatenate([reference.notches(rate_hz, LINE_HZ), reference.highpass(rate_hz), band])
    post_shift = 2
    rows = np.c_[sos[:, :3], -sos[:, 4:]] * 2 ** (31 - post_shift)
    filters = [cmsisdsp.arm_biquad_casd_df1_inst_q31() for _ in range(channels)]
    for instance in filters:
        cmsisdsp.arm_biquad_cascade_df1_init_q31(
            instance,
            len(sos),
            rows.round().astype(np.int32).ravel(),
            np.zeros(4 * len(sos), np.int32),
            post_shift,
        )
    run = cmsisdsp.arm_biquad_cascade_df1_q31
    return lambda block: np.array([run(*pair) for pair in zip(filters, block, strict=True)])
