"""Plans, layouts and calibrations as plain values, which JSON can hold, and back again."""

import base64
import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, TypeVar, cast, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from hgafw.dsp.calibration import OCTAVES_HZ, Calibration
from hgafw.dsp.plan import NONE, Part, Plan

T = TypeVar("T")

_types_of: Callable[[Any], dict[str, Any]] = cache(get_type_hints)


def to_plain(value: Any) -> Any:
    """Dataclasses become dicts, field by field, and sequences become lists."""
    if is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, Mapping):
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def from_plain(kind: type[T], plain: object) -> T:
    """Undoes `to_plain`, ignoring unknown keys. Raises ValueError if a type is not as declared."""
    try:
        return cast(T, _build(kind, plain))
    except (TypeError, KeyError, AttributeError, OverflowError) as error:
        raise ValueError(f"not a {kind.__name__}: {error}") from None


def digest(*values: object) -> str:
    return hashlib.sha256(json.dumps(to_plain(values)).encode()).hexdigest()


def plan_from_plain(plain: object) -> Plan:
    """Raises ValueError for a plan that would take the kernels outside their arrays."""
    plan = from_plain(Plan, plain)
    front, power = plan.front_end, plan.power
    counts = [front.decimation, power.windows_per_frame, *power.window_samples, len(plan.bands)]
    if not (
        len(plan.routes) == len(plan.channels) > 0
        and all(route.plus > NONE and route.group >= NONE for route in plan.routes)
        and all(0 <= column < plan.column_count for column in plan.columns)
        and min(counts) > 0
        and min(front.comb_period, plan.whitening_order, power.mean_windows) >= 0
        and len(front.decimator_taps) % front.decimation == 0
        and all(list(map(len, band.sections)) in ([3] * 2, [3] * 5) for band in plan.filters)
        and all(len(section) == 5 for section in (*front.notches, *power.smoother))
        and all(len(band.split) == 5 for band in plan.filters)
        and all(len(d.row) == 24 and 0 < d.row[1] <= 10 for d in plan.detectors)
        and plan.bands[-1].part != Part.SUSTAINED
        and _is_comb_sound(plan)
        and _is_watch_sound(plan)
    ):
        raise ValueError("the parts of the plan do not agree")
    return plan


def _is_comb_sound(plan: Plan) -> bool:
    comb = plan.comb
    return comb is None or (
        comb.period > 0 and len(comb.feedback) == 3 and len(comb.allpass) in (0, *range(2, 7))
    )


def _is_watch_sound(plan: Plan) -> bool:
    watch, counts = plan.watch, [pool.channel_count for pool in plan.pools]
    samples, windows = plan.power.window_samples
    return (
        watch is not None
        and min(*counts, watch.sign_step, watch.tone_windows) > 0
        and sum(counts) <= len(plan.channels)
        and samples // windows < 31 * watch.sign_step
        and len(watch.lags) == 7
        and all(0 < lag < 64 and lag != 32 for lag in watch.lags)
    )


def calibration_basis(plan: Plan) -> str:
    """Names all that shapes the signal before whitening. A calibration fits while this holds."""
    shape = plan.input_rate_hz, plan.channels, plan.routes, plan.front_end, plan.whitening_order
    shared = [pool.adapts for pool in plan.pools]  # An adaptive group has one filter for all.
    return digest(*shape, shared) if any(shared) else digest(*shape)


def calibration_to_plain(calibration: Calibration) -> dict[str, Any]:
    """A lasting format: docs/protocol.md specifies it."""
    return {
        "channels": len(calibration.taps),
        "taps": base64.b64encode(calibration.taps.astype("<i4").tobytes()).decode(),
        "spectrum": base64.b64encode(calibration.spectrum.astype("<i2").tobytes()).decode(),
        "notices": list(calibration.notices),
    }


def calibration_from_plain(plain: Any) -> Calibration:
    """Raises ValueError if it is malformed."""

    def rows(key: str, dtype: str) -> NDArray[Any]:
        return np.frombuffer(base64.b64decode(plain[key]), dtype).reshape(plain["channels"], -1)

    try:
        return Calibration(
            rows("taps", "<i4").astype(np.int32),
            rows("spectrum", "<i2").astype(np.int16).reshape(plain["channels"], len(OCTAVES_HZ)),
            _build(tuple[str, ...], plain["notices"]),
        )
    except (TypeError, KeyError) as error:
        raise ValueError(f"not a calibration: {error}") from None


def _build(kind: Any, plain: Any) -> Any:
    if type(plain) is kind or kind is Any:
        return plain
    if kind is float and type(plain) is int:
        return float(plain)
    origin, inner = get_origin(kind), get_args(kind)
    if origin is UnionType:
        return None if plain is None and type(None) in inner else _build(inner[0], plain)
    if is_dataclass(kind):
        types = _types_of(kind)
        return cast(Any, kind)(**{k: _build(types[k], v) for k, v in plain.items() if k in types})
    if origin in (dict, Mapping):
        return {key: _build(inner[1], item) for key, item in plain.items()}
    if not (type(plain) is list and (origin or hasattr(kind, "_fields"))):
        raise TypeError(f"{type(plain).__name__} where {kind} belongs")
    if origin is None:
        return kind(*(_build(*pair) for pair in zip(_types_of(kind).values(), plain, strict=True)))
    if origin is tuple and ... not in inner:
        return tuple(_build(*pair) for pair in zip(inner, plain, strict=True))
    return (tuple if origin is tuple else list)(_build(inner[0], item) for item in plain)
