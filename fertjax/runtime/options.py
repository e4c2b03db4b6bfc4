"""Checks of the options that several verbs have."""

from typing import Any

import numpy as np

from fertjax.runtime.messages import InputError

_NUMBER = (int, float, np.integer, np.floating)


def whole_number(option: str, value: Any, least: int | None = None, most: int | None = None) -> int:
    """Return `value` if it is a whole number, from `least` to `most`."""
    number = isinstance(value, _NUMBER) and not isinstance(value, bool)
    whole = number and (isinstance(value, int) or float(value).is_integer())
    if not (whole and (least is None or value >= least)):
        limit = "" if least is None else f", {least} or more"
        raise InputError(f"{option} must be a whole number{limit}; got {value!r}")
    if most is not None and value > most:
        raise InputError(f"{option} can be at most {most:,}; got {int(value):,}")
    return int(value)


def real_number(option: str, value: Any, least: float, most: float) -> float:
    """Return `value` if it is a number from `least` to `most`."""
    if isinstance(value, bool) or not (isinstance(value, _NUMBER) and least <= value <= most):
        raise InputError(f"{option} must be a number from {least:g} to {most:g}; got {value!r}")
    return float(value)


def pair(option: str, value: Any) -> tuple[int, int]:
    """Two whole numbers, from a pair or from text such as `15:44`."""
    try:
        parts = map(int, value.split(":")) if isinstance(value, str) else value
        first, last = (whole_number(option, each) for each in parts)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{option} must be two whole numbers, FIRST:LAST; got {value!r}"
        ) from error
    return first, last


def span(option: str, value: Any) -> range:
    """The whole numbers from the first of a pair to the last, inclusive."""
    if isinstance(value, range) and value.step == 1:
        value = (value.start, value.stop - 1)
    first, last = pair(option, value)
    if last < first:
        raise InputError(f"{option} must run from first to last; got {first}:{last}")
    return range(first, last + 1)


def ends(numbers: range) -> tuple[int, int]:
    """The first and the last: what `span` takes."""
    return numbers[0], numbers[-1]
