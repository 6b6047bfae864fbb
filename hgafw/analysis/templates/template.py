"""A template that can score a stream, and its file."""

import io
import zipfile
import zlib
from dataclasses import dataclass, fields
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hgafw.errors import InputError
from hgafw.files import write_whole

VERSION = 1
MOST_BYTES = 2**28

_KIND = "hgafw template"
_MOST_LAG = 10_000


@dataclass(frozen=True, eq=False)
class Template:
    """A score is the sum of `weights` times a window of z-scored frames, plus its offset."""

    conditions: tuple[str, ...]
    """The first finds a trial of any kind. The others, if any, tell the kinds apart."""
    channels: tuple[str, ...]
    bands: tuple[str, ...]
    band_edges_hz: NDArray[np.float64]
    """`[bands, 2]`."""
    lags: NDArray[np.int64]
    """`[bands]`: by how many frames each comes later than the quickest."""
    rate_hz: float
    start_s: float
    """Of the window, from the onset."""
    profile_id: str
    spread: NDArray[np.float32]
    """`[channels, bands]`: the SD about the running mean. NaN where nothing was learnt."""
    weights: NDArray[np.float32]
    """`[conditions, frames, channels, bands]`."""
    offsets: NDArray[np.float64]
    threshold: float
    """In held-out data, the first score was above this for 5 % of the time away from onsets."""

    def save(self, path: str | PathLike[str], overwrite: bool = False) -> None:
        if not overwrite and Path(path).exists():
            raise InputError(f"{path} exists. Choose another name, or pass overwrite=True.")
        arrays: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(self)}
        file = io.BytesIO()
        np.savez(file, kind=_KIND, version=VERSION, **arrays)
        write_whole(Path(path), file.getvalue())


def load_template(path: str | PathLike[str]) -> Template:
    """Reads what `hgafw template -o` or `Template.save` wrote."""
    advice = "Make one with hgafw template RECORDING -o FILE.npz."
    try:
        arrays = _read_arrays(Path(path))
        if str(arrays["kind"]) != _KIND:
            raise KeyError("kind")
        if (version := int(arrays["version"])) == VERSION:
            return _checked(arrays)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror or error}).") from None
    except (
        KeyError, ValueError, TypeError, EOFError, MemoryError, RuntimeError,
        zipfile.BadZipFile, zlib.error,
    ):  # fmt: skip
        raise InputError(f"{path}: is no template, or is damaged. {advice}") from None
    raise InputError(f"{path}: has version {version}; this hgafw reads only version {VERSION}.")


def _read_arrays(path: Path) -> dict[str, NDArray[Any]]:
    arrays = {}
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
            raise ValueError("too large")
        for name in archive.namelist():
            member = io.BytesIO(archive.read(name))
            arrays[name.removesuffix(".npy")] = np.lib.format.read_array(member)
    return arrays


def _checked(arrays: dict[str, NDArray[Any]]) -> Template:
    conditions, frames, channels, bands = arrays["weights"].shape

    def take(name: str, kind: str, *shape: int) -> Any:
        array = arrays[name]
        if array.dtype.kind != kind or array.shape != shape or not array.size:
            raise ValueError(name)
        if kind == "f" and name != "spread" and not np.isfinite(array).all():
            raise ValueError(name)
        return array

    template = Template(
        conditions=tuple(take("conditions", "U", conditions).tolist()),
        channels=tuple(take("channels", "U", channels).tolist()),
        bands=tuple(take("bands", "U", bands).tolist()),
        band_edges_hz=take("band_edges_hz", "f", bands, 2),
        lags=take("lags", "i", bands),
        rate_hz=float(take("rate_hz", "f")),
        start_s=float(take("start_s", "f")),
        profile_id=str(take("profile_id", "U")),
        spread=take("spread", "f", channels, bands),
        weights=take("weights", "f", conditions, frames, channels, bands),
        offsets=take("offsets", "f", conditions),
        threshold=float(take("threshold", "f")),
    )
    are_lags_usable = template.lags.min() == 0 and template.lags.max() <= _MOST_LAG
    is_spread_usable = (template.spread > 0).any() and not (template.spread <= 0).any()
    if not (are_lags_usable and is_spread_usable and 1 <= template.rate_hz <= 1000):
        raise ValueError("out of range")
    return template
