"""The HTML page. Every piece of text passes through `_text`."""

from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib.resources import files
from itertools import count
from typing import Any

import pandas as pd

from fertjax.data.result import Result
from fertjax.report import sketches
from fertjax.report.chapters.words import joined
from fertjax.report.content import Block, Chapter, Gallery, Sheet, Table
from fertjax.report.drawing import draw_sheet, inline_svg
from fertjax.report.lettering import printable
from fertjax.runtime.messages import listing

_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
_MOST_ROWS_OPEN = 16
_HINT = (
    '<p class="aside">To see any of them in full: '
    "<code>fertjax report DIR --population NAME</code>, or in Python "
    "<code>write_report(result, path, population=[...])</code>.</p>"
)


def render(results: list[Result], chapters: list[Chapter], title: str | None) -> str:
    """Findings and warnings, then each result's figures and tables, settings and sources."""
    titles = [chapter.title for chapter in chapters]
    if len(set(titles)) < len(titles):
        titles = [f"{index}. {each}" for index, each in enumerate(titles, 1)]
    kinds = list(dict.fromkeys(chapter.title for chapter in chapters))
    title = title or joined([kinds[0], *(each.lower() for each in kinds[1:])])
    figures = count(1)

    def per_result(bodies: Iterable[str]) -> str:
        headed = zip(titles, bodies, strict=True)
        return "".join(
            _tag("h3", h, "result") * (len(titles) > 1) + body for h, body in headed if body
        )

    parts = [list(_parts(chapter, figures)) for chapter in chapters]
    middle = parts[0]
    if len(chapters) > 1:
        bodies = ("".join(_tag("h3", heading) + html for heading, html in each) for each in parts)
        middle = list(zip(titles, bodies, strict=True))
    sections = {
        "findings": ("Findings", per_result(_list(each.findings) for each in chapters)),
        "warnings": (
            "Warnings and assumptions",
            per_result(map(_warnings, results)) or _tag("p", "There were none."),
        ),
        **{f"part-{index}": part for index, part in enumerate(middle, 1)},
        "settings": ("Settings", "".join(map(_settings, results, titles))),
        "cite": ("What to cite", _references(results, chapters)),
    }
    links = "".join(f'<a href="#{key}">{_text(name)}</a>' for key, (name, _) in sections.items())
    body = "\n".join(
        f'<section id="{key}">{_tag("h2", name)}\n{html}</section>'
        for key, (name, html) in sections.items()
    )
    css = (files("fertjax.report") / "page.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<link rel="icon" href="data:,">\n{_tag("title", f"{title} · fertjax")}\n'
        f"<style>\n{css}</style>\n</head>\n<body>\n{_tag('h1', title)}\n<nav>{links}</nav>\n"
        f"<main>\n{body}\n</main>\n</body>\n</html>\n"
    )


def _warnings(result: Result) -> str:
    warned = "".join(_tag("p", text, "warning") for text in dict.fromkeys(result.warnings))
    return warned + _list(dict.fromkeys(result.notices))


def _parts(chapter: Chapter, figures: Iterator[int]) -> Iterator[tuple[str, str]]:
    """The heading and the HTML of each part of a chapter."""
    parts = [("Overview", chapter.overview), ("The populations", chapter.populations)]
    parts += [(f"In full: {name}", blocks) for name, blocks in chapter.details.items()]
    for heading, blocks in parts:
        if blocks:
            hint = _HINT * (blocks is chapter.populations and chapter.unshown)
            yield heading, hint + "\n".join(_block(block, figures) for block in blocks)


def _block(block: Block, figures: Iterator[int]) -> str:
    if isinstance(block, Table):
        return _table(block)
    number = next(figures)
    caption = f"<b>Figure {number}.</b> {_text(block.caption)}"
    if isinstance(block, Sheet):
        svg = inline_svg(draw_sheet(block), prefix=f"f{number}")
        return f'<figure><div class="sheet">{svg}</div><figcaption>{caption}</figcaption></figure>'
    axes = _text(f" Across: {block.x}. Up: {block.y}, each on its own scale.")
    return f"<figure><figcaption>{caption}{axes}</figcaption>{_gallery(block)}</figure>"


def _gallery(gallery: Gallery) -> str:
    x = sketches.x_frame(gallery)
    cards = "\n".join(
        f'<div class="sketch">{_tag("b", each.name)}{_tag("small", each.note)}'
        f"{sketches.as_svg(gallery, each, x)}</div>"
        for each in gallery.sketches
    )
    return f'<div class="gallery">{cards}</div>'


def _table(table: Table) -> str:
    if table.cells.empty:
        return ""
    head = "".join(_tag("th", name) for name in table.cells.columns)
    rows = "\n".join(
        f"<tr>{''.join(_tag('td', cell) for cell in row)}</tr>"
        for row in table.cells.itertuples(index=False)
    )
    short = len(table.cells) <= _MOST_ROWS_OPEN
    caption = table.caption + f" ({len(table.cells):,} rows)" * (not short)
    return (
        f'<details{" open" * short}>{_tag("summary", caption)}<div class="scroll"><table>'
        f"<thead><tr>{head}</tr></thead><tbody>{rows}</tbody></table></div></details>"
    )


def _settings(result: Result, title: str) -> str:
    versions = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    rows = [*_flatten(result.settings), ("versions", versions)]
    return _table(Table(title, pd.DataFrame(rows, columns=["Setting", "Value"])))


def _flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in settings.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}: ")
        elif isinstance(value, list):
            yield prefix + name, listing(value, most=60)
        else:
            yield prefix + name, "not set" if value is None else str(value)


def _references(results: list[Result], chapters: list[Chapter]) -> str:
    versions = dict.fromkeys(each.versions["fertjax"] for each in results)
    return _list(
        [
            "The publisher of your data, with the date on which you downloaded them.",
            *dict.fromkeys(each for chapter in chapters for each in chapter.references),
            f"The software: fertjax {', '.join(versions)}.",
        ]
    )


def _list(items: Iterable[str]) -> str:
    inner = "\n".join(_tag("li", item) for item in items)
    return f"<ul>{inner}</ul>" if inner else ""


def _tag(name: str, text: Any, css_class: str = "") -> str:
    attribute = f' class="{css_class}"' if css_class else ""
    return f"<{name}{attribute}>{_text(text)}</{name}>"


def _text(text: Any) -> str:
    return escape(printable(str(text)))
