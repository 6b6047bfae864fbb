"""What a channel's name and unit say about it."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hgafw.errors import listed
from hgafw.samples import Channel, Triggers

_MICROVOLTS = {
    **dict.fromkeys(["v", "volt", "volts"], 1e6),
    **dict.fromkeys(["mv", "millivolt", "millivolts"], 1e3),
    **dict.fromkeys(["uv", "muv", "\N{GREEK SMALL LETTER MU}v", "microvolt", "microvolts"], 1.0),
    **dict.fromkeys(["nv", "nanovolt", "nanovolts"], 1e-3),
}
_TRIGGER_WORDS = "trigger triggers trig dtrig trg status sti stimuluscode stimcode marker markers"
# Not here, because electrodes carry these names too: ACC (cingulate), TEMP (temporal), PR, and
# LOC and ROC (occipital).
_OTHER_WORDS = """
    exg ergo gsr eda resp spo sao osat pleth pulse chin photic
    glove dataglove force grip mov accel gyro joystick aux adc ainp dc analog digital misc
    mic audio photodiode stim event events mkr sync ttl counter time timestamp battery
    index sample samples epoch
"""
NEURAL_TYPES = {"eeg", "ecog", "seeg", "ieeg", "lfp", "dbs"}
_HEART_MUSCLE_OR_EYE = re.compile(r"[lrhvi]?(ecg|ekg|emg|eog)[a-z]*")
_NOT_NEURAL = {*_TRIGGER_WORDS.split(), *_OTHER_WORDS.split()}


def microvolts_per(unit: str) -> float | None:
    """None if `unit` is not a voltage. Case folding maps the micro sign to the Greek mu."""
    return _MICROVOLTS.get(unit.strip().casefold())


def is_trigger(name: str) -> bool:
    return any(word in _TRIGGER_WORDS.split() for word in _words(name))


def sounds_neural(name: str) -> bool:
    words = _words(name)
    # "ECoG DC1" is an electrode, but clinical systems also write "EEG EKG1".
    if words and words[0] in NEURAL_TYPES:
        words = [word for word in words if word != "dc"]
    return _NOT_NEURAL.isdisjoint(words) and not any(map(_HEART_MUSCLE_OR_EYE.fullmatch, words))


def _words(name: str) -> list[str]:
    return re.findall(r"[a-z]+", name.lower())


def is_round(step: float) -> bool:
    """Whether a converter's step looks chosen by its maker, rather than fitted to some data."""
    return math.isclose(step, float(f"{step:.2g}"), rel_tol=5e-5)


def rails_uv(extremes_uv: Iterable[float]) -> tuple[float, float]:
    """Two extremes, ordered, and rounded as samples are so that a clipped one equals its rail."""
    low, high = sorted(float(np.float32(extreme)) for extreme in extremes_uv)
    return low, high


def counts_up(values: NDArray[Any]) -> bool:
    """Whether a column rises evenly, as a clock or an index does and no electrode."""
    if len(values) < 10 or not np.isfinite(values).all():
        return False
    steps = np.diff(values.astype(np.float64))
    return bool(steps.min() > 0 and steps.max() <= 2 * steps.min())


def as_triggers(values: NDArray[Any]) -> Triggers:
    """The low 16 bits of each value, rounded. A value that is negative or missing is 0."""
    whole = np.rint(np.where(np.isfinite(values) & (values > 0), values, 0).astype(np.float64))
    words: Triggers = (whole % 2**16).astype(np.uint16)
    return words


def with_unique_names(channels: Sequence[Channel], notices: list[str]) -> list[Channel]:
    """Numbers the nameless, and adds -2, -3 and so on to a name that is taken."""
    stated = {channel.name for channel in channels}
    unique: dict[str, Channel] = {}
    renamed = []
    for column, channel in enumerate(channels):
        name = stem = channel.name or f"ch{column + 1}"
        copy = 1
        while name in unique or (name != channel.name and name in stated):
            copy += 1
            name = f"{stem}-{copy}"
        unique[name] = replace(channel, name=name)
        if channel.name and name != channel.name:
            renamed.append(name)
    if renamed:
        notices.append(f"repeats channel names; the repeats are called {listed(renamed)}.")
    return list(unique.values())
