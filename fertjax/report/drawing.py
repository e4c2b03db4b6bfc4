"""Turn sheets and galleries into matplotlib figures, and those into files."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from fertjax.report import sketches, style
from fertjax.report.content import Gallery, Sheet
from fertjax.report.lettering import shorten, write_literally
from fertjax.report.plots import marks

WIDTH = 9.2
_NARROW = 7.0
_LETTERS_ACROSS = 93
_ACROSS, _SKETCHES_PER_PAGE = 5, 35
_DPI = {"png": 200, "svg": 150, "pdf": 300}
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": "fertjax"},
    "svg": dict.fromkeys(("Creator", "Date", "Format", "Type")),
    "pdf": {"Creator": "fertjax", "CreationDate": None},
}
FORMATS = tuple(_DPI)


@contextmanager
def own_settings() -> Iterator[None]:
    """Matplotlib's defaults, whatever the user's are, with text kept as text in SVG and PDF."""
    defaults: Any = {
        key: value
        for key, value in matplotlib.rcParamsDefault.items()
        if not key.startswith(("backend", "interactive"))
    }
    own: Any = {"svg.fonttype": "none", "svg.hashsalt": "fertjax", "pdf.fonttype": 42}
    with matplotlib.rc_context(defaults | own), warnings.catch_warnings():
        # A browser has fonts of its own; for other formats `write_figures` warns once.
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


def draw_sheet(sheet: Sheet) -> Figure:
    """Draw the panels, without repeating a title, a legend or a shared label."""
    across = max(map(len, sheet.panels))
    narrow = across == 1 and sheet.share_y
    figure = Figure((_NARROW if narrow else WIDTH, sum(sheet.heights)))
    figure.set_layout_engine("constrained", w_pad=0.07, h_pad=0.06)
    grid = figure.subplots(
        len(sheet.panels),
        across,
        squeeze=False,
        height_ratios=sheet.heights,
    )
    titles: set[str] = set()
    for panels, row in zip(sheet.panels, grid, strict=True):
        for ax in row[len(panels) :]:
            ax.remove()
        limits: list[float] = []
        for panel, ax in zip(panels, row, strict=False):
            panel(ax=ax)
            limits += ax.get_ylim() if ax.has_data() else []
        own = [ax.get_title("left") for ax in row[: len(panels)]]
        for ax, title in zip(row, own, strict=False):
            text = "" if title in titles else shorten(title, _LETTERS_ACROSS // len(set(own)))
            titles.add(title)
            style.finish(ax, text, ax.get_xlabel(), ax.get_ylabel())
        # Axes that were shared from the start would keep the limits that the first panel set.
        for ax in row[: len(panels)] if sheet.share_y and limits else ():
            ax.set_ylim(min(limits), max(limits))
            if ax is not row[0]:
                ax.set_ylabel("")
                ax.tick_params(labelleft=False)
    if across > 1:
        style.share_legend(figure)
        figure.set_figheight(figure.get_figheight() + 0.3 * len(figure.legends))
    return figure


def draw_gallery(gallery: Gallery) -> Iterator[Figure]:
    """The sketches as small multiples, a page at a time."""
    x = sketches.x_frame(gallery)
    for first in range(0, len(gallery.sketches), _SKETCHES_PER_PAGE):
        page = gallery.sketches[first : first + _SKETCHES_PER_PAGE]
        across = min(_ACROSS, len(page))
        down = -(-len(page) // across)
        # Fixed margins, in inches: constrained layout is slow on so many Axes.
        height = 0.5 + (1.55 if down > 1 else 2.7) * down
        figure = Figure((WIDTH, height))
        grid = figure.add_gridspec(
            down, across, left=0.8 / WIDTH, right=0.985, bottom=0.55 / height,
            top=1 - 0.4 / height, wspace=0.3, hspace=0.62,
        )  # fmt: skip
        for index, sketch in enumerate(page):
            ax, y = style.axes(figure.add_subplot(grid[index])), sketches.y_frame(gallery, sketch)
            ax.set(xticks=x.ticks, yticks=y.ticks, xlim=x[:2], ylim=y[:2])
            ax.tick_params(labelsize=7, length=2, pad=2)
            ax.fill_between(*sketch.band.T, color=style.BLUE, alpha=0.22, linewidth=0)
            ax.plot(*marks.finite(sketch.earlier).T, color=style.GREY, linewidth=0.8)
            ax.plot(*marks.finite(sketch.line).T, color=style.BLUE, linewidth=1.2)
            ax.plot(*marks.finite(sketch.dots).T, "o", color=style.INK, markersize=1.3)
            title = ax.set_title("", loc="left", y=1, pad=13, size=style.SMALL, color=style.INK)
            write_literally(title, shorten(sketch.name, 20))
            ax.text(0, 1.03, sketch.note, transform=ax.transAxes, size=7, color="#555555")
        look: dict[str, Any] = {"size": style.NORMAL, "color": style.INK}
        figure.supxlabel(gallery.x, y=0.08 / height, **look)
        figure.supylabel(gallery.y, x=0.01, **look)
        yield figure


def save(figure: Figure, target: Any, format: str) -> None:
    """Write the figure; the same figure always gives the same bytes."""
    figure.savefig(target, format=format, dpi=_DPI[format], metadata=_METADATA[format])


def inline_svg(figure: Figure, prefix: str) -> str:
    """The figure as a compact element of a page, with ids that start with `prefix`."""
    stream = io.StringIO()
    save(figure, stream, "svg")
    svg = stream.getvalue()
    svg = re.sub(r' xmlns(:xlink)?="[^"]*"', "", svg[svg.index("<svg") :], count=2)
    # Text cannot hold a raw "<" or ">", so only tags are rewritten.
    return re.sub(r"<[^>]*>\n? *(?=<)|<[^>]*>", lambda tag: _compact(tag[0], prefix), svg)


def _compact(tag: str, prefix: str) -> str:
    tag = re.sub(r'^<g id="[^"]*"', "<g", " ".join(tag.split()))
    tag = re.sub(r'( id="|href="#|url\(#)', rf"\1{prefix}", tag)
    if tag.startswith("<text"):
        return re.sub(r"(font-family: [^;\"]*)", "font-family: inherit", tag)
    return re.sub(r"(\d\.\d\d)\d+", r"\1", tag) if tag.startswith(("<path", "<use")) else tag
