"""Bend a projection's level to an office's own assumption."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from fertjax.period.arrays import HIGHEST_TFR, Floats, Panel
from fertjax.period.model import Model
from fertjax.runtime.messages import InputError
from fertjax.runtime.options import whole_number

_LOWEST_TFR = 0.05


def check_targets(target: Any) -> dict[int, float]:
    """The TFR of some years, in order, from `{2050: 1.6}`, `"2050=1.6"` or a list of those."""
    if target is None:
        return {}
    try:
        if isinstance(target, Mapping):
            pairs: Iterable[Any] = target.items()
        else:
            alone = isinstance(target, str) or (
                np.ndim(target) == 1 and not isinstance(target[0], str)
            )
            given = [target] if alone else target
            pairs = [each.split("=") if isinstance(each, str) else each for each in given]
        found = [(whole_number("target", float(year)), float(tfr)) for year, tfr in pairs]
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(f"target must be YEAR=TFR, such as 2050=1.6; got {target!r}") from error
    if len(dict(found)) < len(found):
        raise InputError(f"target names a year twice: {target!r}")
    for year, tfr in found:
        if not _LOWEST_TFR <= tfr <= HIGHEST_TFR:
            raise InputError(
                f"target {year}={tfr:g}: a TFR must lie from {_LOWEST_TFR} to {HIGHEST_TFR}"
            )
    return dict(sorted(found))


def bend(model: Model, panel: Panel, of_tfr: Floats, targets: Mapping[int, float]) -> Model:
    """Add to log TFR a broken line that meets each target, from 0 at the origin; then level.

    The ages share it as they share the method's errors of level. `of_tfr` (P, A) sums the TFR.
    """
    rates, steps = model.paths.rates, np.arange(1, model.paths.rates.shape[1] + 1)
    tfr = np.einsum("pha,pa->ph", rates, of_tfr)
    knots = np.array(list(targets)) - model.origin[:, None]
    reached = _of_totals(np.take_along_axis(tfr, knots - 1, axis=1), panel, model.rows)
    misses = np.log(list(targets.values())) - np.log(reached)
    shift = np.array(
        [np.interp(steps, [0, *x], [0, *y]) for x, y in zip(knots, misses, strict=True)]
    )
    bent = rates * np.exp(model.paths.loading * shift[..., None])
    bent *= (tfr * np.exp(shift) / np.einsum("pha,pa->ph", bent, of_tfr))[..., None]
    loading = (
        model.paths.loading
        + 1
        - (bent * model.paths.loading).sum(2, keepdims=True) / bent.sum(2, keepdims=True)
    )
    return model._replace(paths=model.paths._replace(rates=bent, loading=loading))


def _of_totals(tfr: Floats, panel: Panel, rows: np.ndarray) -> Floats:
    """In place of each birth order's TFRs, those of its total; with no total, the orders' sum."""
    if not (parts := panel.are_parts()[rows]).any():
        return tfr
    keys = panel.keys.iloc[rows].drop(columns="order")
    whole = keys.groupby(list(keys), dropna=False, sort=False).ngroup().to_numpy()
    counted = ~parts | ~np.isin(whole, whole[~parts])
    sums = np.zeros((whole.max() + 1, tfr.shape[1]))
    np.add.at(sums, whole[counted], tfr[counted])
    return sums[whole]
