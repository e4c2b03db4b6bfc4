"""Write the report, and its figures as files."""

import re
from collections.abc import Iterable, Iterator
from os import PathLike
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.text import Text

from fertjax.data.files import remove_outdated, staging, whole_file
from fertjax.data.result import Result
from fertjax.report import drawing, stamps
from fertjax.report.chapters import as_results, describe
from fertjax.report.choosing import Names
from fertjax.report.content import Chapter, Gallery, Sheet
from fertjax.report.lettering import has_font
from fertjax.report.page import render
from fertjax.runtime.hosts import leads
from fertjax.runtime.messages import choose, listing, notice, warn

_LONGEST_NAME = 40


def write_report(
    result: Result | Iterable[Result],
    path: str | PathLike[str],
    *,
    population: Names = None,
    title: str | None = None,
) -> Path:
    """Write one HTML file that loads nothing from outside, and return its path.

    Args:
        result: A result, or several for one page.
        path: The file to write.
        population: The populations to show in full. The default is all of up to three, and
            otherwise the first. Every population is sketched and tabled in any case.
        title: The heading of the page.
    """
    results, file = as_results(result), Path(path)
    if leads():
        with whole_file(file) as scratch, drawing.own_settings():
            page = render(results, describe(results, population), title)
            scratch.write_text(page, encoding="utf-8")
    return file


def write_figures(
    result: Result | Iterable[Result],
    folder: str | PathLike[str],
    format: str = "png",
    *,
    population: Names = None,
) -> list[Path]:
    """Write each figure of the report as a file in `folder`, and return their paths.

    Figures that an earlier call left there for the same kind of result are removed, except those of
    this very result in another format. A file that was added, renamed or edited by hand stays.

    Args:
        result: A result, or several.
        folder: Where to write; it is made if need be.
        format: `png`, `svg` or `pdf`.
        population: The populations to show in full, as for `write_report`.
    """
    results, folder = as_results(result), Path(folder)
    choose("format", format, drawing.FORMATS)
    if not leads():
        return []
    written: dict[str, str] = {}
    unwritable: dict[str, None] = {}
    origins = stamps.origins(results)
    with drawing.own_settings():
        chapters = describe(results, population)
        with staging(folder) as scratch:
            for each, chapter in zip(results, chapters, strict=True):
                for stem, figure in _figures(chapter):
                    name = _unused(f"{each.kind}-{stem}", format, written)
                    drawing.save(figure, scratch / name, format)
                    stamps.stamp(scratch / name, origins[each.kind])
                    texts = (text.get_text() for text in figure.findobj(Text))
                    unwritable |= {text: None for text in texts if not has_font(text)}
    for file in stamps.outdated(folder, origins, format, written):
        remove_outdated(file)
    if unwritable and format != "svg":
        warn(
            f"No installed font has all the letters of {listing(unwritable, most=3)}, so the "
            "figures show boxes. Install one, such as Noto Sans, or write svg, which keeps text."
        )
    if population is None and (partly := [each for each in chapters if each.unshown]):
        shown = dict.fromkeys(name for each in partly for name in each.details)
        notice(
            f"Figures of single populations were drawn for {listing(shown)}. "
            "For others: fertjax report DIR --figures FORMAT --population NAME"
        )
    return [folder / name for name in written.values()]


def _figures(chapter: Chapter) -> Iterator[tuple[str, Figure]]:
    parts = [("", [*chapter.overview, *chapter.populations])]
    parts += [(f"{_safe(name)}-", blocks) for name, blocks in chapter.details.items()]
    for prefix, blocks in parts:
        for block in blocks:
            if isinstance(block, Sheet):
                yield prefix + _safe(block.name), drawing.draw_sheet(block)
            elif isinstance(block, Gallery):
                yield from (("populations", page) for page in drawing.draw_gallery(block))


def _safe(name: str) -> str:
    """Letters, digits and hyphens, which every file system takes."""
    return re.sub(r"\W+", "-", name)[:_LONGEST_NAME].strip("-") or "population"


def _unused(stem: str, format: str, taken: dict[str, str]) -> str:
    """Claim a file name that differs from those taken by more than its case."""
    name, number = f"{stem}.{format}", 1
    while name.casefold() in taken:
        number += 1
        name = f"{stem}-{number}.{format}"
    taken[name.casefold()] = name
    return name
