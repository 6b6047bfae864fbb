"""Builds MNE's objects from results. The values keep their units, whatever MNE labels them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hgafw.errors import HgafwError, InputError, listed

_Array = NDArray[np.floating]


def index_of(name: str | None, names: Sequence[str], kind: str) -> int:
    """Without a name, the first: that is all trials together, or the profile's first band."""
    if name is not None and name not in names:
        raise InputError(f"no {kind} is {name!r}. Choose from {listed(names)}.")
    return 0 if name is None else names.index(name)


def evoked(
    values: _Array, channels: Sequence[str], rate_hz: float, start_s: float, name: str, trials: int
) -> Any:
    info = _info(values, channels, rate_hz)
    return _mne().EvokedArray(values, info, start_s, name, int(trials), verbose=False)


def time_frequency(
    values: _Array, channels: Sequence[str], frequencies_hz: _Array, times_s: _Array, name: str
) -> Any:
    info, kinds = _info(values, channels, float(1 / np.diff(times_s).mean())), _mne().time_frequency
    if not hasattr(kinds, "AverageTFRArray"):
        raise HgafwError("this needs MNE 1.7 or later. Run: pip install --upgrade mne")
    return kinds.AverageTFRArray(info, values, times_s, frequencies_hz, comment=name)


def spectrum(values: _Array, channels: Sequence[str], frequencies_hz: _Array) -> Any:
    info = _info(values, channels, 2 * frequencies_hz[-1])
    return _mne().time_frequency.SpectrumArray(values, info, frequencies_hz, verbose=False)


def annotations(
    onsets_s: ArrayLike, durations_s: ArrayLike, labels: Sequence[str], channel: str | None
) -> Any:
    names = None if channel is None else [(channel,)] * len(labels)
    return _mne().Annotations(onsets_s, durations_s, list(labels), ch_names=names)


def _info(values: _Array, channels: Sequence[str], rate_hz: float) -> Any:
    info = _mne().create_info(list(channels), float(rate_hz), "ecog")
    info["bads"] = [name for name, own in zip(channels, values, strict=True) if np.isnan(own).all()]
    return info


def _mne() -> Any:
    try:
        import mne
    except ImportError as error:
        raise HgafwError("to_mne needs MNE. Install it with: pip install 'hgafw[host]'") from error
    return mne
