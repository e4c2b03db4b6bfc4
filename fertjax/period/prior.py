"""What `project` takes from a prior."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import as_file, files
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fertjax.data.store import open_saved
from fertjax.period.arrays import History, Status
from fertjax.period.pooled import domain
from fertjax.period.pooled.learning import Pooled
from fertjax.runtime.messages import InputError, notice

COARSE = (
    "The prior was learnt from periods of several years and has not seen how rates change from one "
    "year to the next, so intervals may be too narrow (`coarse_prior`); the shipped prior has."
)


@cache
def shipped_fields() -> dict[str, Any]:
    """The fields of the prior that comes with fertjax."""
    with as_file(files("fertjax.period") / "shipped-prior.json") as path:
        return open_saved(path, kinds=("prior",))[1]


class Learnt(NamedTuple):
    """The parts of a prior that the period methods use."""

    record: Mapping[str, Any] | None
    """Of `Pooled`; None if the prior has none."""
    error_scales: Mapping[str, float]
    name: str = "the prior"
    coarse: bool = False
    """Whether it was learnt from periods of several years."""

    def with_pooled(self) -> "Learnt":
        """This, or with a notice the shipped one if it has not learnt `pooled`."""
        if self.record is not None:
            return self
        notice(
            "This prior has not learnt pooled (it is of format 1, or from too few populations), "
            "so the shipped coefficients are used."
        )
        return self._replace(record=shipped_fields()["pooled"], coarse=False)

    def pooled(self) -> Pooled:
        """The coefficients of `pooled`."""
        try:
            return Pooled.of(self.record or {})
        except (KeyError, TypeError, ValueError) as error:
            raise InputError(f"{self.name}: is damaged ({error}); calibrate again") from error

    def outside(self, history: History) -> NDArray[np.bool_]:
        """(P,): the populations that are unlike those that `pooled` has learnt from."""
        found = history.status == Status.ok
        if not (seen := (self.record or {}).get("limits")):
            return np.zeros_like(found)
        rows = np.flatnonzero(found)
        found[rows] = domain.outside(history.windows(rows, history.origin[rows]), seen)
        return found

    def source(self, of_pooled: bool) -> dict[str, Any]:
        """What `pooled` was learnt from, for a result's settings."""
        told = self.record if of_pooled and self.record else {}
        return {name: told[name] for name in ("year", "populations") if name in told}

    def error_scale(self, method: str) -> float:
        """What sets the width of a published rule's intervals."""
        if method not in self.error_scales:
            raise InputError(
                f"this prior has no past errors to scale the intervals of {method}: its data had "
                "no six consecutive years with all ages; use the shipped prior"
            )
        return self.error_scales[method]


def is_coarse(settings: Mapping[str, Any]) -> bool:
    """Whether the prior with these settings was learnt mostly from periods of several years."""
    return bool(settings.get("period_length", 1) > 1)


def as_learnt(prior: Any) -> Learnt:
    """From what `prior=` names: a result of `calibrate`, its file, or None for the shipped one."""
    if getattr(prior, "kind", None) == "prior":
        return Learnt(prior.pooled, prior.error_scales, coarse=is_coarse(prior.settings))
    if prior is not None and not isinstance(prior, str | PathLike):
        raise InputError(
            f"prior must come from `calibrate`, or be its file; got a {type(prior).__name__}"
        )
    fields = shipped_fields() if prior is None else open_saved(prior, kinds=("prior",))[1]
    coarse = is_coarse(fields.get("settings", {}))
    return Learnt(fields.get("pooled"), fields.get("error_scales", {}), str(prior), coarse)
