"""Which electrodes answer to a task, and at which frequencies."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hgafw.analysis.chain import Hga, Signal, checked_profile, extract, preprocess
from hgafw.analysis.mapping.dissociation import Dissociations, dissociations_of
from hgafw.analysis.mapping.erds import Erds, erds_of
from hgafw.analysis.mapping.pairs import (
    check_trials,
    pairs_by_condition,
    rests_in_tasks,
    window_means,
)
from hgafw.analysis.mapping.spectra import Spectra, spectra_of
from hgafw.analysis.statistics import (
    MIN_TRIALS,
    Floats,
    benjamini_hochberg,
    check_level,
    task_against_rest,
)
from hgafw.analysis.trials import Trials
from hgafw.config import Profile
from hgafw.errors import InputError

MEASURES = ("trials", "change", "z", "r2", "p", "q")


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """Each array is `[conditions, channels, bands]`, as `task_against_rest` defines it."""

    conditions: tuple[str, ...]
    channels: tuple[str, ...]
    bands: tuple[str, ...]
    trials: NDArray[np.int64]
    change: Floats
    z: Floats
    r2: Floats
    p: Floats
    q: Floats
    """The whole array is one family of tests."""
    notices: list[str]

    def row(self, cell: tuple[int, ...]) -> dict[str, object]:
        """The names and values at one index of the arrays."""
        condition, channel, band = cell
        return {
            "channel": self.channels[channel],
            "band": self.bands[band],
            "condition": self.conditions[condition],
            **{name: getattr(self, name)[cell].item() for name in MEASURES},
        }


def map_channels(
    samples: ArrayLike,
    rate_hz: float,
    trials: Trials,
    profile: Profile | None = None,
    *,
    channels: Sequence[str] | None = None,
) -> ChannelMap:
    """Task against rest in the profile's bands. `samples` is `[samples, channels]` in µV."""
    signal, profile = checked_input(samples, rate_hz, trials, profile, channels)
    return channel_map_of(extract(signal, profile), trials)


def map_erds(
    samples: ArrayLike,
    rate_hz: float,
    trials: Trials,
    profile: Profile | None = None,
    *,
    channels: Sequence[str] | None = None,
) -> Erds:
    """Maps of time and frequency, behind the profile's reference and notches."""
    signal, profile = checked_input(samples, rate_hz, trials, profile, channels)
    return erds_of(preprocess(signal, profile), trials)


def map_spectra(
    samples: ArrayLike,
    rate_hz: float,
    trials: Trials,
    profile: Profile | None = None,
    *,
    channels: Sequence[str] | None = None,
) -> Spectra:
    """Normalised spectra, behind the profile's reference and notches."""
    signal, profile = checked_input(samples, rate_hz, trials, profile, channels)
    return spectra_of(preprocess(signal, profile), trials)


def find_dissociations(spectra: Spectra, level: float = 0.05) -> Dissociations:
    """`level` bounds the chance that any confirmed dissociation is false."""
    check_level(level)
    return dissociations_of(spectra, level)


def checked_input(
    samples: ArrayLike,
    rate_hz: float,
    trials: Trials,
    profile: Profile | None,
    channels: Sequence[str] | None,
) -> tuple[Signal, Profile]:
    """The profile is by default `motor`."""
    profile = checked_profile(profile, trials)
    check_trials(trials)
    signal = Signal.of(samples, rate_hz, channels)
    if outside := len(trials) - len(trials.within(signal.duration_s)):
        raise InputError(
            f"{outside} of {len(trials)} trials reach outside the {signal.duration_s:g} s of "
            "samples. Times are in seconds; trials.within(duration_s) keeps those that fit."
        )
    return signal, profile


def channel_map_of(hga: Hga, trials: Trials) -> ChannelMap:
    conditions = pairs_by_condition(trials)
    task, rest = (window_means(hga.values, hga.rate_hz, s) for s in (trials.task_s, trials.rest_s))
    contrasts = [task_against_rest(p.pool(task), p.pool(rest)) for p in conditions.values()]
    counts, change, z, r2, p, _ = (np.array(field) for field in zip(*contrasts, strict=True))
    if np.isnan(p).all():
        raise InputError(
            f"no channel has values in {MIN_TRIALS} trials, so there is nothing to test. "
            "Check the channels with hgafw process, and that each window spans a frame or more."
        )

    notices = []
    if crowded := rests_in_tasks(trials):
        notices.append(
            f"In {crowded} of {len(trials)} trials the rest reaches into a task, which can hide "
            "or reverse an answer. Shorten task.pre_s or task.post_s, or name the rest events."
        )
    for (name, pairs), most in zip(conditions.items(), counts.max(axis=(1, 2)), strict=True):
        if pairs.overlapping:
            notices.append(f"{name}: {pairs.overlapping} trials overlap earlier ones: left out.")
        if most < MIN_TRIALS:
            notices.append(f"{name}: not tested, with {most} of the {MIN_TRIALS} trials needed.")
    q = benjamini_hochberg(p)
    return ChannelMap(
        tuple(conditions), hga.channels, hga.bands, counts, change, z, r2, p, q, notices
    )
