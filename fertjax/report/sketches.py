"""Sketches as small SVG, written directly: hundreds take less time than one matplotlib figure."""

from html import escape
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from fertjax.report.content import Gallery, Sketch
from fertjax.report.lettering import printable

# Whole numbers on a fine grid keep the paths short.
_WIDTH, _HEIGHT = 600, 360
_LEFT, _RIGHT, _TOP, _BOTTOM = 96, 584, 16, 312


class Frame(NamedTuple):
    """The ends and ticks of one axis."""

    low: float
    high: float
    ticks: list[float]


def x_frame(gallery: Gallery) -> Frame:
    """The x axis that all sketches share."""
    x = np.concatenate([part[:, 0] for each in gallery.sketches for part in _parts(each)])
    low, high = (x.min(), x.max()) if len(x) else (15, 50)
    return _frame(low - 0.5, high + 0.5, 5)


def y_frame(gallery: Gallery, sketch: Sketch) -> Frame:
    """A sketch's own y axis."""
    y = np.concatenate([part[:, 1:].ravel() for part in _parts(sketch)])
    y = y[np.isfinite(y)]
    if not len(y):
        return Frame(0, 1, [])
    low, high = y.min(), y.max()
    if gallery.least_span is None:
        return _frame(min(low, 0), 1.06 * high if high > 0 else 0.1, 4)
    room = max(gallery.least_span - (high - low), 0.1 * (high - low)) / 2
    return _frame(low - room, high + room, 4)


def as_svg(gallery: Gallery, sketch: Sketch, x: Frame) -> str:
    """The picture; the page's style sheet gives its classes their looks."""
    y = y_frame(gallery, sketch)

    def across(values: Any) -> Any:
        return np.interp(values, x[:2], (_LEFT, _RIGHT))

    def down(values: Any) -> Any:
        return np.interp(values, y[:2], (_BOTTOM, _TOP))

    def runs(rows: np.ndarray) -> list[np.ndarray]:
        known = np.isfinite(rows).all(axis=1)
        cuts = np.flatnonzero(np.diff(known)) + 1
        return [run for run in np.split(rows, cuts) if len(run) and np.isfinite(run).all()]

    def points(rows: np.ndarray) -> list[str]:
        return [
            f"{a:.0f} {b:.0f}" for a, b in zip(across(rows[:, 0]), down(rows[:, 1]), strict=True)
        ]

    outlines = [np.concatenate([run[:, :2], run[::-1, ::2]]) for run in runs(sketch.band)]
    paths = {
        "grid": "".join(f"M{_LEFT} {down(tick):.0f}H{_RIGHT}" for tick in y.ticks),
        "axis": f"M{_LEFT} {_BOTTOM}H{_RIGHT}"
        + "".join(f"M{across(tick):.0f} {_BOTTOM}v8" for tick in x.ticks),
        "band": "".join(f"M{' '.join(points(run))}z" for run in outlines),
        "earlier": "".join(f"M{' '.join(points(run))}" for run in runs(sketch.earlier)),
        "line": "".join(f"M{' '.join(points(run))}" for run in runs(sketch.line)),
        "dots": "".join(f"M{point}h0" for run in runs(sketch.dots) for point in points(run)),
    }
    marks = [f'<path class="{name}" d="{path}"/>' for name, path in paths.items() if path]
    marks += [f'<text x="{across(t):.0f}" y="{_HEIGHT - 10}">{t:g}</text>' for t in x.ticks]
    marks += [
        f'<text class="y" x="{_LEFT - 10}" y="{down(t) + 9:.0f}">{t:g}</text>' for t in y.ticks
    ]
    label = escape(printable(f"{sketch.name}: {gallery.y}"))
    opening = f'<svg viewBox="0 0 {_WIDTH} {_HEIGHT}" role="img" aria-label="{label}">'
    return f"{opening}{''.join(marks)}</svg>"


def _parts(sketch: Sketch) -> tuple[np.ndarray, ...]:
    return sketch.line, sketch.dots, sketch.earlier, sketch.band


def _frame(low: float, high: float, most: int) -> Frame:
    ticks = MaxNLocator(most, steps=[1, 2, 5, 10]).tick_values(low, high)
    return Frame(low, high, [round(tick, 9) + 0.0 for tick in ticks if low <= tick <= high])
