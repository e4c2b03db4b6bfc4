"""What all results share."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from html import escape
from os import PathLike
from types import MappingProxyType
from typing import Any, ClassVar

import pandas as pd

from fertjax.data import store
from fertjax.runtime.hosts import leads
from fertjax.runtime.messages import recorded
from fertjax.runtime.version import __version__


def _versions() -> dict[str, str]:
    loaded = [name for name in ("jax", "jaxlib", "numpy", "pandas") if name in sys.modules]
    return {"fertjax": __version__} | {name: sys.modules[name].__version__ for name in loaded}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """A frozen result that knows how it was made and can be saved.

    A subclass adds fields, each a DataFrame, a NumPy array, a mapping of names to arrays, or
    plain JSON. Built inside `computing`, it picks up the notices and warnings given so far.
    """

    kind: ClassVar[str]
    """Names the result in its saved form."""
    file_names: ClassVar[Mapping[str, str]] = {}
    """The files of those fields that are not saved as `<kind>-<field>`."""
    single_file: ClassVar[bool] = False
    """Whether `save` writes one JSON file and no folder."""

    settings: Mapping[str, Any]
    versions: Mapping[str, str] = field(default_factory=_versions)
    notices: tuple[str, ...] = field(default_factory=lambda: tuple(recorded().notices))
    warnings: tuple[str, ...] = field(default_factory=lambda: tuple(recorded().warnings))

    def __post_init__(self) -> None:
        # Settings pass through JSON now, so that a loaded result equals the one saved.
        for name in ("settings", "versions"):
            object.__setattr__(self, name, MappingProxyType(store.as_json(getattr(self, name))))
        for name in ("notices", "warnings"):
            object.__setattr__(self, name, tuple(getattr(self, name)))

    def __getstate__(self) -> dict[str, Any]:
        # For `copy` and multiprocessing, which cannot take read-only mappings.
        return {k: dict(v) if isinstance(v, MappingProxyType) else v for k, v in vars(self).items()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def _repr_html_(self) -> str:
        """For notebooks: the first line of `repr`, over the main table."""
        table = self._main_table().to_html(index=False, max_rows=20, float_format="{:.4g}".format)
        heading = escape(repr(self).splitlines()[0])
        # The classes keep MathJax from reading a label with dollar signs as a formula.
        return f'<div class="tex2jax_ignore mathjax_ignore"><p>{heading}</p>{table}</div>'

    def _main_table(self) -> pd.DataFrame:
        raise NotImplementedError

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result where `fertjax.load` can bring it back."""
        if not leads():
            return
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        if self.single_file:
            store.save_file(path, self.kind, values)
        else:
            store.save_folder(path, self.kind, values, self.file_names)
