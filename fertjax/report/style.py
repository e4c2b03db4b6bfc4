"""The one style. It is set on each Axes, so that no global setting changes."""

import sys
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, ScalarFormatter

from fertjax.report.lettering import shorten, write_literally

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness. Their
# yellow is too faint for a line, so Tol's indigo stands in.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#332288")
BLUE, RED = COLOURS[:2]
INK, GREY, FAINT = "#222222", "#8C8C8C", "#E8E8E8"
DASHES = ("-", (0, (5, 1.5)), (0, (1.2, 1.2)), (0, (5, 1.5, 1, 1.5)))
SMALL, NORMAL = 8.5, 9.5
DOTS: dict[str, Any] = {"linestyle": "none", "marker": "o", "markersize": 3, "color": INK}

RATE = "Rate (births per woman-year)"
COMPLETED = "Completed fertility (births per woman)"
TIME = {"year": "Year", "cohort": "Cohort (year of birth)"}
MEASURES = {
    "tfr": "TFR (births per woman)",
    "mean_age": "Mean age (years)",
    "sd_age": "SD of age (years)",
    "variance": "Variance of age (years²)",
    "skewness": "Skewness of age",
    "lower_quartile": "Lower quartile of age (years)",
    "median_age": "Median age (years)",
    "upper_quartile": "Upper quartile of age (years)",
    "share_before_20": "Share of the TFR before age 20",
    "share_from_35": "Share of the TFR from age 35",
}
_MOST_INSIDE = 4
_LONGEST_ENTRY, _LETTERS_IN_A_ROW = 36, 120


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """`ax` or a new Axes, in the style.

    A new figure belongs to pyplot only for those who could show it: who have imported pyplot, or
    work in a notebook. Everybody else needs no display and no backend.
    """
    if ax is None and ("matplotlib.pyplot" in sys.modules or "ipykernel" in sys.modules):
        from matplotlib import pyplot

        ax = pyplot.figure(figsize=size, layout="constrained").add_subplot()
    elif ax is None:
        ax = Figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set(color=GREY, linewidth=0.6)
    ax.tick_params(which="both", color=GREY, labelcolor=INK, labelsize=SMALL, width=0.6)
    ax.grid(axis="y", color=FAINT, linewidth=0.6)
    ax.set_axisbelow(True)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(formatter := axis.get_major_formatter(), ScalarFormatter):
            formatter.set_useOffset(False)
    return ax


def line(index: int, **changes: Any) -> dict[str, Any]:
    """The look of the `index`th of several lines: the colours, then the colours with dashes."""
    lap, colour = divmod(index, len(COLOURS))
    dashes = DASHES[lap % len(DASHES)]
    return {"color": COLOURS[colour], "linestyle": dashes, "linewidth": 1.4, **changes}


def finish(ax: Axes, title: str, x: str, y: str) -> Axes:
    """Give the title and the labels of the axes."""
    write_literally(ax.set_title("", loc="left", fontsize=NORMAL + 1, color=INK), title)
    for label, text in ((ax.xaxis.label, x), (ax.yaxis.label, y)):
        label.set(fontsize=NORMAL, color=INK)
        write_literally(label, text)
    return ax


def legend(ax: Axes, entries: dict[str, Any], where: str = "best") -> None:
    """Name the artists in `entries`; a long list stands to the right of the Axes."""
    if not entries:
        return
    place: dict[str, Any] = {"loc": where}
    if len(entries) > _MOST_INSIDE or where == "outside":
        place = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0}
    _draw_legend(ax, entries, **place)


def share_legend(figure: Figure) -> None:
    """If one panel's legend names all that any does, let it stand above them for all."""
    boxes = [box for ax in figure.axes if (box := ax.get_legend())]
    every = [vars(box)["entries"] for box in boxes]
    fullest: dict[str, Any] = max(every, key=len, default={})
    if fullest and all(each.keys() <= fullest.keys() for each in every):
        for box in boxes:
            box.remove()
        columns = _LETTERS_IN_A_ROW // (min(max(map(len, fullest)), _LONGEST_ENTRY) + 8)
        _draw_legend(figure, fullest, loc="outside upper right", ncols=min(len(fullest), columns))


def _draw_legend(parent: Axes | Figure, entries: dict[str, Any], **place: Any) -> None:
    # The names go in afterwards, since matplotlib drops one that starts with an underscore.
    blanks = [" "] * len(entries)
    box = parent.legend(list(entries.values()), blanks, fontsize=SMALL, labelcolor=INK, **place)
    box.get_frame().set(facecolor="white", alpha=0.7, linewidth=0)
    vars(box)["entries"] = entries
    for artist, name in zip(box.get_texts(), entries, strict=True):
        write_literally(artist, shorten(name, _LONGEST_ENTRY))


def colour_bar(ax: Axes, colours: ScalarMappable, label: str) -> Colorbar:
    """A slim scale to the right of the Axes."""
    bar = ax.figure.colorbar(colours, ax=ax, aspect=28, pad=0.02)
    bar.set_label(label, fontsize=NORMAL, color=INK)
    bar.ax.tick_params(color=GREY, labelcolor=INK, labelsize=SMALL, width=0.6)
    bar.ax.spines[:].set_visible(False)
    return bar


def whole_numbers(axis: Axis) -> None:
    """Put ticks on round years or ages, never between two."""
    steps = [1, 2, 5, 10]
    axis.set_major_locator(MaxNLocator("auto", steps=steps, integer=True, min_n_ticks=1))


def logarithmic(ax: Axes, floor: float) -> None:
    """Make the y axis of what is drawn logarithmic, with plain numbers and none below `floor`."""
    ax.set_yscale("log", nonpositive="mask")
    low, high = ax.set_ylim(bottom=max(ax.get_ylim()[0], floor))
    if high < 300 * low:
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter(FuncFormatter(_decimal if low > 1e-6 else _power))
    ax.yaxis.set_minor_formatter(NullFormatter())


def say_empty(ax: Axes, why: str) -> None:
    """Say why there is nothing to see."""
    text = ax.text(0.5, 0.5, "", transform=ax.transAxes, ha="center", color=GREY, size=NORMAL)
    write_literally(text, why)


def age_label(lexis: str) -> str:
    """What age means under this Lexis shape."""
    return "Age reached in the year (years)" if lexis == "VV" else "Age (years)"


def percent(level: float) -> str:
    """`90%`, or `99.5%`."""
    return f"{100 * level:g}%"


def _decimal(value: float, _: int) -> str:
    return f"{value:.6f}".rstrip("0").rstrip(".")


def _power(value: float, _: int) -> str:
    digit, exponent = f"{value:.0e}".split("e")
    raised = str(int(exponent)).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    return f"{digit}×10{raised}".removeprefix("1×")
