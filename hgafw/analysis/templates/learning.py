"""From samples and trials to matched filters."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hgafw.analysis.chain import delay_frames, extract
from hgafw.analysis.mapping.maps import checked_input
from hgafw.analysis.mapping.pairs import ALL
from hgafw.analysis.templates.contrast import contrast_filters
from hgafw.analysis.templates.detection import cut, unit
from hgafw.analysis.templates.evaluation import Chosen, Evaluation, choose_trials, evaluate
from hgafw.analysis.templates.features import Features, edges_hz, gabor_features, stream_features
from hgafw.analysis.templates.template import Template
from hgafw.analysis.trials import Trials
from hgafw.config import Profile
from hgafw.dsp.design import design_plan
from hgafw.dsp.plan import Plan


def evaluate_gabor(
    samples: ArrayLike,
    rate_hz: float,
    trials: Trials,
    profile: Profile | None = None,
    *,
    channels: Sequence[str] | None = None,
    window_s: tuple[float, float] | None = None,
) -> Evaluation:
    """Matched filters on Gaona's wavelets, behind the profile's reference and notches.

    `samples` is `[samples, channels]` in µV. `window_s` counts from each onset, and is by default
    as long as the median trial.
    """
    features = gabor_features(*checked_input(samples, rate_hz, trials, profile, channels))
    return evaluate(features, choose_trials(features, trials, window_s))


def learn_template(
    samples: ArrayLike,
    rate_hz: float,
    trials: Trials,
    profile: Profile | None = None,
    *,
    channels: Sequence[str] | None = None,
    window_s: tuple[float, float] | None = None,
) -> tuple[Template, Evaluation]:
    """Likewise on the profile's own bands, so that the template can score a live stream."""
    signal, profile = checked_input(samples, rate_hz, trials, profile, channels)
    plan = design_plan(profile, signal.layout)
    features = stream_features(extract(signal, profile), plan)
    chosen = choose_trials(features, trials, window_s)
    evaluation = evaluate(features, chosen)
    return template_of(features, chosen, evaluation.threshold, plan, profile.id), evaluation


def template_of(
    features: Features, chosen: Chosen, threshold: float, plan: Plan, profile_id: str
) -> Template:
    windows = cut(features.z, chosen.starts, chosen.length)
    conditions, weights, offsets = chosen.conditions, unit(windows.mean(axis=0))[None], np.zeros(1)
    if len(conditions) > 1:
        contrasts, own_offsets = contrast_filters(windows, chosen.labels)
        scale = np.linalg.norm(contrasts) / np.sqrt(len(conditions)) or 1
        conditions = (ALL, *conditions)
        weights = np.concatenate([weights, contrasts / scale])
        offsets = np.concatenate([offsets, own_offsets / scale])
    delays = delay_frames(plan)
    return Template(
        conditions=conditions,
        channels=features.channels,
        bands=features.bands,
        band_edges_hz=edges_hz(plan),
        lags=delays - delays.min(),
        rate_hz=float(features.rate_hz),
        start_s=chosen.start_s,
        profile_id=profile_id,
        spread=features.spread,
        weights=weights.astype(np.float32),
        offsets=offsets,
        threshold=threshold,
    )
