"""Numbers as publishers write them: either decimal mark, grouped digits, flags, missing marks."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fertjax.data.reading.formats.grid import Codes, Grid, renumber
from fertjax.data.reading.request import Account, counted, option
from fertjax.runtime.messages import listing

_FLAGS = (
    r"(?:\s+[bcdefimnprsuz]{1,3}|[bepru]|\s*[a-z]{0,3}@[a-z]|\s*[*†%]+|\s*\([a-z]{1,2}\)|"
    r"\s*\[[a-z][a-z \d]*\]|\s+\([\d.,]+ ?%\)|\s+[(\[][\d.,]+ ?(?:[-–;]|, |to) ?[\d.,]+[)\]])$"
)
_FLAG_IN_FRONT = r"[♦◆*†] ?"
_SUPPRESSED = (
    r"(?:<=?|≤) ?\d\d?(?:[.,]\d+)?|[-–—](?: [-–—])+|:\s*[a-z]{0,3}@c|:\s*c|\.\. ?c|\[c\]|\(c\)|"
    r"\*+|n\.?p\.?|suppressed|suppr?\.?|confidential|dsu"
)
_MISSING = (
    r"(?:\.{1,4}|\. \. \.|…|:(?:\s*[a-z]{0,3}@?[a-z])?|[-–—]+|/|x|\[[a-z]\]|\([a-z]\)|"
    rf"n\.?/?[ad]\.?|#n/a|nan|null|none|<na>|missing|not available|not applicable|"
    rf"k\. ?a\.|s/d|{_SUPPRESSED}|)"
)
_DASH = "[-–—]+"
NOT_ZERO = "read as missing, not as zero"
_GAP = "[ '’\xa0\u2009\u202f]"


def _written_with(decimal: str, group: str) -> str:
    lakhs = rf"[1-9]\d?(?:{group}\d\d)+{group}\d{{3}}" if group == "," else "0"  # 1,01,000
    whole = rf"(?:[1-9]\d{{0,2}}(?:(?:{group}|{_GAP})\d{{3}})+|{lakhs}|\d+)"
    return rf"[-+]?(?:(?:{whole}(?:{decimal}\d*)?|{decimal}\d+)(?:e[-+]?\d+)?|inf|infinity)"


_POINT, _COMMA = _written_with(r"\.", ","), _written_with(",", r"\.")
_IS_NUMBER = re.compile(f"(?:{_FLAG_IN_FRONT})?(?:{_POINT}|{_COMMA})(?:{_FLAGS})?", re.IGNORECASE)
_IS_MISSING = re.compile(_MISSING, re.IGNORECASE)


def is_numeral(text: str) -> bool:
    """Whether a cell is a number in either convention."""
    return bool(_IS_NUMBER.fullmatch(text.replace("−", "-")))


def is_missing(text: str) -> bool:
    """Whether a cell is blank or a mark for a missing value."""
    return bool(_IS_MISSING.fullmatch(text))


class Spellings(NamedTuple):
    """The distinct texts of a block of cells, and what each could be."""

    codes: Codes
    """For each cell, its spelling."""
    original: pa.Array
    bare: pa.Array
    """Without flags."""
    typed: NDArray[np.bool_]
    with_point: NDArray[np.bool_]
    with_comma: NDArray[np.bool_]
    missing: NDArray[np.bool_]
    marks: Sequence[str]
    """The user's own for a missing value."""

    @property
    def words(self) -> NDArray[np.bool_]:
        """For each spelling, whether it is neither a number nor missing."""
        return ~(self.with_point | self.with_comma | self.missing)

    def numeric(self) -> NDArray[np.bool_]:
        """For each cell, whether it is a number in either convention."""
        return (self.with_point | self.with_comma)[self.codes]

    def dashes(self) -> NDArray[np.bool_]:
        """For each cell, whether it is a plain dash."""
        found = self.missing.copy()
        found[found] = _matches(self.original.filter(found), _DASH)
        return found[self.codes]


def spellings(grid: Grid, cells: Codes, marks: Sequence[str] = ()) -> Spellings:
    """Classify a block of cells."""
    codes, distinct = renumber(cells.ravel(), len(grid.labels))
    original = grid.labels.take(distinct)
    simple = _matches(original, r"-?\d+(?:\.\d+)?")
    others = pc.replace_substring(pc.utf8_lower(original.filter(~simple)), "−", "-")
    missing = np.zeros(len(original), dtype=bool)
    missing[~simple] = _matches(others, _MISSING)
    others = pc.replace_substring_regex(others, f"^'|^{_FLAG_IN_FRONT}|{_FLAGS}", "")
    others = pc.replace_substring_regex(others, r"^[(\[]([\d.,]+)[)\]]$", r"\1")  # Unreliable.
    bare = pc.replace_with_mask(original, pa.array(~simple), others)
    with_point = simple.copy()
    with_point[~simple] = _matches(others, _POINT)
    typed = grid.typed[distinct]
    with_comma = simple & ~np.array(pc.match_substring(bare, "."))
    unsettled = ~simple | np.array(pc.equal(pc.utf8_slice_codeunits(bare, -4, -3), "."))
    with_comma[unsettled] = _matches(bare.filter(unsettled), _COMMA)
    with_comma &= ~typed
    if marks:
        marked = np.array(pc.is_in(original, pa.array(marks, pa.large_string())))
        missing, with_point, with_comma = (
            missing | marked,
            with_point & ~marked,
            with_comma & ~marked,
        )
    return Spellings(
        codes.reshape(cells.shape), original, bare, typed, with_point, with_comma, missing, marks
    )


class NumberReader:
    """Parses the measures of one table in turn; they share one decimal mark."""

    def __init__(self, cells: Spellings, decimal: str | None, grid: Grid, account: Account) -> None:
        self.cells, self.given, self.grid, self.account = cells, decimal, grid, account
        self.shown = _shown_mark(cells)
        self.settled: str | None = None

    def loosely(self, codes: Codes) -> NDArray[np.float64]:
        """Other cells of the grid, such as totals, by the same decimal mark; NaN if no number."""
        cells = spellings(self.grid, codes, self.cells.marks)
        by_comma = cells.with_comma & ((self.given or self.shown or self.settled) == ",")
        by_point = cells.with_point & ~by_comma
        by_comma |= cells.with_comma & ~by_point
        return _values(cells, by_point, by_comma)[cells.codes]

    def parse(
        self, codes: Codes, place: Callable[[int], tuple[int, str]], counts: bool | None
    ) -> NDArray[np.float64]:
        """The values of `codes`. `place(i)` gives the line and column of the i-th, for errors.

        `counts` is None if nothing says whether they are counts or rates.
        """
        cells, grid, account = self.cells, self.grid, self.account
        used = np.bincount(codes, minlength=len(cells.bare)) > 0

        def fail(spelled: NDArray[np.bool_], cause: str) -> None:
            first = int(np.argmax(spelled[codes]))
            line, column = place(first)
            text = cells.original[codes[first]].as_py()
            cause = cause.replace("{}", option("--missing", text))
            grid.fail(line, f"{text!r} in {column} {cause}")

        if (text := used & cells.words).any():
            fail(text, "is not a number; correct it, or give {} if it marks a missing value")
        written = used & ~cells.typed
        decimal = self.given or self.shown
        if decimal is None and (unclear := written & _matches(cells.bare, r".*\d[.,]\d.*")).any():
            decimal = _settle(cells, written & cells.with_point, unclear, counts, grid, account)
            decimal = self.settled = decimal or self.settled
            if decimal is None:
                fail(unclear, "could have a decimal mark or a thousands separator; set --decimal")
        decimal = decimal or "."
        by_comma = written & cells.with_comma & (decimal == ",")
        by_point = used & cells.with_point & (cells.typed | (decimal == "."))
        if (stray := used & ~(by_comma | by_point | cells.missing)).any():
            fail(
                stray,
                f"does not have the decimal mark {decimal!r} of the other numbers (--decimal); "
                "correct it, or give {} to do without it",
            )
        noted = used & cells.with_point & np.array(pc.equal(pc.binary_length(cells.original), 3))
        noted[noted] = _matches(cells.original.filter(noted), r"[(\[]\d[)\]]")
        for text in cells.original.filter(noted).to_pylist()[:1]:
            advice = option("--missing", text)
            account.doubt(f"{text} is read as a number; give {advice} if it points to a footnote")
        if by_comma.any():
            account.state("Numbers", "decimal comma")
        if marks := sorted(set(cells.original.filter(used & cells.missing).to_pylist()) - {""}):
            tell = account.assume if any(re.fullmatch(_DASH, x) for x in marks) else account.state
            tell("Numbers", f"{', '.join(map(repr, marks[:6]))} {NOT_ZERO}")
        if grid.hides_errors and (used & np.array(pc.equal(cells.original, ""))).any():
            account.assume("Numbers", "blanks are missing here, and so are errors such as #REF!")
        values = _values(cells, by_point, by_comma)
        if marks:
            whole = not np.nansum(values[np.isfinite(values)] % 1)
            self._announce_suppressed(marks, codes, whole if counts is None else counts)
        return values[codes]

    def _announce_suppressed(self, marks: list[str], codes: Codes, counts: bool) -> None:
        if not (marks := [mark for mark in marks if re.fullmatch(_SUPPRESSED, mark.lower())]):
            return
        hidden = np.array(pc.is_in(self.cells.original, pa.array(marks, pa.large_string())))
        text = (
            f"{counted(int(hidden[codes].sum()), 'suppressed value')} "
            f"({listing(map(repr, marks))}) read as missing; it is small counts that are "
            "suppressed, and leaving them out raises the estimates"
        )
        if counts:
            self.account.doubt(text)
        else:
            self.account.assume("Numbers", text)


def _values(
    cells: Spellings, by_point: NDArray[np.bool_], by_comma: NDArray[np.bool_]
) -> NDArray[np.float64]:
    values = np.full(len(by_point), np.nan)
    values[by_point] = _floats(cells.bare.filter(by_point), ",")
    values[by_comma] = _floats(cells.bare.filter(by_comma), r"\.")
    return values


def _shown_mark(cells: Spellings) -> str | None:
    """The decimal mark of most of the numbers that can be read in only one way."""
    points = (~cells.typed & cells.with_point & ~cells.with_comma).sum()
    commas = (cells.with_comma & ~cells.with_point).sum()
    return "," if commas > points else "." if points else None


def _settle(
    cells: Spellings,
    numbers: NDArray[np.bool_],
    unclear: NDArray[np.bool_],
    counts: bool | None,
    grid: Grid,
    account: Account,
) -> str | None:
    """The decimal mark when every number that has a mark looks like `1.234` or `1,234`."""
    example = cells.bare.filter(unclear)[0].as_py()
    mark, other = (".", ",") if "." in example else (",", ".")
    whole = np.abs(_floats(cells.bare.filter(numbers & ~unclear), ","))
    whole = whole[whole > 0]
    ungrouped = len(whole) and whole.max() >= 1000
    few_whole = len(whole) <= unclear.sum() / 20
    english = grid.delimiter in (",", None)
    sure = True
    if mark == "." and english:
        # Beside 214 and 961, the count 1.083 is over a thousand.
        if not (counts and not ungrouped and len(whole) and whole.max() >= 100):
            return "."
        decimal, sure = ",", False
    elif ungrouped and not few_whole and counts is not False:
        decimal, sure = other if counts else mark, False  # Some styles group only from 10,000.
    elif ungrouped or (counts is False and few_whole):
        decimal = mark
    elif counts is None and few_whole:
        decimal, sure = other if english else mark, False
    elif len(whole) or english:
        decimal = other
    else:
        return None
    kind = "a decimal mark" if decimal == mark else "a thousands separator"
    text = f"the {mark!r} in {example} is read as {kind}"
    if sure:
        account.assume("Numbers", f"{text} (--decimal sets it)")
    else:
        rival = "." if decimal == "," else ","
        account.doubt(f"{text}; give --decimal {decimal} to confirm it, or else --decimal {rival}")
    return decimal


def _floats(texts: pa.Array, group: str) -> NDArray[np.float64]:
    try:
        if group == ",":
            return np.asarray(texts.cast(pa.float64()))
    except pa.ArrowInvalid:
        pass
    digits = pc.replace_substring_regex(texts, rf"{group}|{_GAP}|^\+", "")
    return np.asarray(pc.replace_substring(digits, ",", ".").cast(pa.float64()))


def _matches(texts: pa.Array, pattern: str) -> NDArray[np.bool_]:
    return np.array(pc.match_substring_regex(texts, f"^(?:{pattern})$"), dtype=bool)
