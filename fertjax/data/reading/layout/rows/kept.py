"""The rows that remain, and why the others went."""

from typing import NoReturn

import numpy as np
from numpy.typing import NDArray

from fertjax.data.reading.formats.grid import Codes, Facet, Grid
from fertjax.data.reading.layout.columns import Layout
from fertjax.data.reading.request import Account, counted, option
from fertjax.runtime.messages import listing

Mask = NDArray[np.bool_]


class KeptRows:
    """A table's rows while their labels are read. `valued` are those that hold numbers."""

    def __init__(
        self, body: Grid, valued: Mask, kept: Mask, layout: Layout, account: Account
    ) -> None:
        self.body, self.layout, self.account = body, layout, account
        self.valued, self.kept = valued, kept
        self.lengths: Codes | None = None
        self.dates: Facet | None = None
        self.summaries: dict[str, Mask] = {}
        self.in_table = np.arange(len(valued)) <= np.flatnonzero(valued).max(initial=-1)

    def fail(self, rows: Mask, labels: Facet, cause: str) -> NoReturn:
        """Refuse the first of `rows`. Its label takes the place of `{}` in `cause`."""
        first = int(np.argmax(rows))
        label = labels.labels[labels.codes[first, 0]]
        column = next((c for c in self.layout.keys.values() if c.name == labels.name), None)
        if column is not None:
            cause += f"; {option('--where', f'{column.handle}!={label}')} leaves such rows out"
        self.body.fail(self.body.lines[first], cause.replace("{}", repr(label), 1))

    def set_aside(self, rows: Mask, labels: Facet, why: str, announce: bool = False) -> None:
        """Leave rows out, and say so of those that hold numbers."""
        if not rows.any():
            return
        if (shown := rows & self.kept & self.valued).any():
            names = listing((repr(label[:50]) for label in labels.used(shown[:, None])), 5)
            first = self.body.where(self.body.lines[np.argmax(shown)])
            tell = self.account.assume if announce else self.account.state
            tell(
                "Set aside",
                f"set aside {counted(int(shown.sum()), 'row')} {why}, from {first}: {names}",
            )
        self.kept &= ~rows
