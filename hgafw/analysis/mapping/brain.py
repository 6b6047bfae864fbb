"""Draws a map's electrodes in their places."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hgafw.analysis.anatomy import Surface
from hgafw.analysis.mapping.maps import ChannelMap
from hgafw.analysis.report import BLACK, DIVERGING, GREY, Report
from hgafw.analysis.statistics import Floats

_VIEWS = {
    "left": (-1, 0, 0),
    "front left": (-1, 1, 0.3),
    "front": (0, 1, 0),
    "front right": (1, 1, 0.3),
    "right": (1, 0, 0),
    "back right": (1, -1, 0.3),
    "back": (0, -1, 0),
    "back left": (-1, -1, 0.3),
    "top": (0, 0, 1),
    "bottom": (0, 0, -1),
}
"""Where the viewer stands."""
_ENDS = (("left", "right"), ("back", "front"), ("bottom", "top"))
_MOST_TRIANGLES = 30_000
_MOST_NAMED = 128
_MOST_PANELS = 9
_BURIED_MM = 8


class Scene(NamedTuple):
    positions_mm: Floats
    """`[channels, 3]`."""
    is_flat: bool
    surface: Surface | None


def draw_brain(report: Report, found: ChannelMap, scene: Scene, band: int, level: float) -> None:
    if scene.surface:
        scene = scene._replace(surface=scene.surface.simplified(_MOST_TRIANGLES))
    limit = max(1, np.nan_to_num(np.abs(found.z[:, :, band])).max())
    key = (
        f"z in the band {found.bands[band]}. A black ring marks q ≤ {level:g}, and a cross a "
        "channel that could not be tested."
    )
    key += " Faint electrodes lie beneath or behind the cortex." * bool(scene.surface)

    def draw(view: str, conditions: Sequence[int]) -> None:
        columns, is_large = min(3, len(conditions)), len(conditions) == 1
        rows = -(-len(conditions) // columns)
        with report.figure(
            key, 8 if is_large else 9.5, 5.5 if is_large else 0.3 + 2.7 * rows
        ) as figure:
            panels = figure.subplots(rows, columns, squeeze=False).ravel()
            for axes, i in zip(panels, conditions, strict=False):
                names = found.channels if is_large and len(found.channels) <= _MOST_NAMED else ()
                dots = _draw_view(
                    axes, scene, view, found.z[i, :, band], found.q[i, :, band] <= level, names
                )
                dots.set_clim(-limit, limit)
                axes.set_title(
                    found.conditions[i][:30] + f", from the {view}" * (not scene.is_flat), pad=14
                )
            for axes in panels:
                axes.set_axis_off()
            figure.colorbar(dots, ax=panels, label="z", shrink=0.6)

    best = "top" if scene.is_flat else _best_view(scene.positions_mm)
    if scene.is_flat:
        draw(best, [0])
    else:
        report.paragraph("To turn the brain, choose a side, then use the arrow keys.")
        with report.pages(list(_VIEWS), best) as turn:
            for view in _VIEWS:
                turn()
                draw(view, [0])
    if len(found.conditions) > 1:
        draw(best, range(1, min(len(found.conditions), 1 + _MOST_PANELS)))


def _frame(view: str) -> Floats:
    """Rows: the picture's right, its up, and towards the viewer. It is never a mirror image."""
    towards = np.array(_VIEWS[view]) / np.linalg.norm(_VIEWS[view])
    right = np.cross((0, 1, 0) if abs(towards[2]) == 1 else (0, 0, 1), towards)
    right /= np.linalg.norm(right)
    return np.array([right, np.cross(towards, right), towards])


def _best_view(positions_mm: Floats) -> str:
    """From the electrodes' own side, with them spread out most."""
    placed = positions_mm[np.isfinite(positions_mm[:, 0])]

    def merit(view: str) -> tuple[bool, float]:
        seen = placed @ _frame(view).T
        return bool(seen[:, 2].mean() > 0), -float(seen[:, 2].std())

    return max(_VIEWS, key=merit)


def _draw_view(
    axes: Any, scene: Scene, view: str, z: Floats, responds: np.ndarray, names: Sequence[str]
) -> Any:
    from matplotlib import patheffects

    frame, size = _frame(view), 110 if names else 36
    points = scene.positions_mm @ frame.T
    order = np.argsort(points[:, 2])[: np.isfinite(points[:, 2]).sum()]
    alpha = np.ones(len(points))
    if scene.surface:
        alpha[order] = np.where(_draw_cortex(axes, scene.surface, frame, points[order]), 0.3, 1)
    is_tested, is_untested = np.isfinite(z)[order], np.isnan(z)[order]
    tested, untested = order[is_tested], order[is_untested]
    edges = np.where(responds[tested], BLACK, GREY)
    widths = np.where(responds[tested], 2 if names else 1.3, 0.6)
    dots = axes.scatter(
        *points[tested, :2].T,
        size,
        z[tested],
        cmap=DIVERGING,
        edgecolors=edges.tolist(),
        linewidths=widths,
        alpha=alpha[tested] if len(tested) else None,
    )
    axes.plot(*points[untested, :2].T, "x", color=BLACK, ms=size**0.5 * 0.7)
    halo = [patheffects.withStroke(linewidth=1.5, foreground="white")]
    for i in order[alpha[order] == 1] if names else ():
        axes.annotate(
            names[i][:16],
            points[i, :2],
            (0, 7),
            textcoords="offset points",
            ha="center",
            size=6,
            path_effects=halo,
        )
    axes.set_aspect("equal", "datalim")
    axes.margins(0.05 if scene.surface else 0.15)
    for direction, places in zip(
        frame[:2], (((0, 0.5), (1, 0.5)), ((0.5, 0), (0.5, 1))), strict=True
    ):
        for sign, place in zip((-1, 1), () if scene.is_flat else places, strict=False):
            words = [
                _ENDS[i][int(sign * direction[i] > 0)] for i in (2, 1, 0) if abs(direction[i]) > 0.5
            ]
            axes.text(
                *place,
                " ".join(words).upper(),
                transform=axes.transAxes,
                ha="center",
                va="center",
                rotation=90 * (place[1] == 0.5),
                weight="bold",
                color="0.35",
                size=8,
            )
    return dots


def _draw_cortex(axes: Any, surface: Surface, frame: Floats, points: Floats) -> np.ndarray:
    """Paints from back to front. Returns which of the points it hides."""
    from matplotlib.collections import PolyCollection

    corners = (surface.vertices_mm @ frame.T)[surface.triangles]
    corners = corners[np.argsort(corners[:, :, 2].mean(axis=1))]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    light = np.abs(normals @ [-0.3, 0.4, 0.87]) / np.maximum(1e-9, np.linalg.norm(normals, axis=1))
    shades = np.outer(0.5 + 0.42 * light, [1, 0.98, 0.96])
    axes.add_collection(
        PolyCollection(
            list(corners[:, :, :2]), facecolors=shades, antialiaseds=False, lw=0, zorder=0
        )
    )
    centres = corners.mean(axis=1)
    radius_mm = max(2, float(np.median(np.ptp(corners[:, :, :2], axis=1))))
    covering = (
        centres[np.abs(centres[:, :2] - point[:2]).max(axis=1) < radius_mm, 2] - point[2]
        for point in points
    )
    return np.array([depths.max(initial=0) > _BURIED_MM + radius_mm for depths in covering])
