"""What a report says of a result. All text here is plain; the page escapes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Panel: TypeAlias = Callable[..., Any]
"""Draws on the Axes that it is given as `ax`."""


@dataclass(frozen=True)
class Sheet:
    """A figure of several panels, not yet drawn."""

    name: str
    caption: str
    panels: Sequence[Sequence[Panel]]
    heights: Sequence[float]
    """Of each row of panels, in inches."""
    share_y: bool = False


@dataclass(frozen=True)
class Table:
    """A table whose cells are text."""

    caption: str
    cells: pd.DataFrame


@dataclass(frozen=True)
class Sketch:
    """One population at a glance. Each array has a row for each point."""

    name: str
    note: str
    line: np.ndarray
    """x, y"""
    dots: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    earlier: np.ndarray = field(default_factory=lambda: np.empty((0, 2)))
    """A grey line to compare with."""
    band: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))
    """x, lower, upper"""


@dataclass(frozen=True)
class Gallery:
    """A sketch of every population."""

    caption: str
    x: str
    y: str
    sketches: Sequence[Sketch]
    least_span: float | None = None
    """The shortest y axis. Without one, each axis starts at zero."""


Block: TypeAlias = Sheet | Table | Gallery


@dataclass(frozen=True)
class Chapter:
    """All that is said of one result."""

    title: str
    findings: Sequence[str]
    overview: Sequence[Block]
    references: Sequence[str]
    populations: Sequence[Block] = ()
    details: dict[str, list[Block]] = field(default_factory=dict)
    """The blocks of each population that is shown in full."""

    @property
    def unshown(self) -> bool:
        """Whether some populations are only sketched."""
        galleries = (each for each in self.populations if isinstance(each, Gallery))
        return any(len(each.sketches) > len(self.details) for each in galleries)
