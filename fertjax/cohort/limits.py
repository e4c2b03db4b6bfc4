"""The size options of `forecast`, `calibrate` and `backtest`, and their limits."""

from typing import Any

from fertjax.cohort.penalties import UNPENALISED
from fertjax.runtime.messages import InputError
from fertjax.runtime.options import span, whole_number

OLDEST_AGE = 99
FEWEST_AGES = 5
MOST_COHORTS = 400
LAST_YEAR = 9999
MOST_CUTS = 200
MOST_PAIRS = MOST_COHORTS**2
MOST_DRAWS = 100_000
MOST_DRAWN_RATES = 2**30
"""Of all populations and draws together: 8 GiB."""


def check_span(option: str, value: Any, most: int = LAST_YEAR) -> range:
    """Whole numbers from a first to a last, within 0 to `most`."""
    found = span(option, value)
    if found[0] < 0 or found[-1] > most:
        raise InputError(f"{option} must lie within 0:{most}; got {found[0]}:{found[-1]}")
    return found


def check_year(option: str, year: Any) -> int:
    """A calendar year."""
    found = whole_number(option, year)
    if not 0 <= found <= LAST_YEAR:
        raise InputError(f"{option} must lie within 0:{LAST_YEAR}; got {found}")
    return found


def check_ages(ages: Any) -> range:
    """The ages of a schedule, if there can be one."""
    found = check_span("ages", ages, OLDEST_AGE)
    if len(found) < FEWEST_AGES:
        raise InputError(
            f"ages must span at least {FEWEST_AGES} years of life; got {found[0]}:{found[-1]}"
        )
    return found


def check_cohorts(cohorts: Any, ages: range) -> int:
    """Enough cohorts that those which no penalty reaches are complete, and some others follow."""
    return whole_number("cohorts", cohorts, max(len(ages) + 5, 2 * UNPENALISED), MOST_COHORTS)


def check_components(components: Any, ages: range) -> int:
    """A number of shapes that leaves something to penalise."""
    count = whole_number("components", components, least=1)
    if count > len(ages) // 2:
        raise InputError(f"components must be at most {len(ages) // 2}, half the ages; got {count}")
    return count


def check_draws(draws: Any, least: int, cells: int = 1) -> int:
    """A number of draws, each of so many rates, that can be held."""
    count, most = whole_number("draws", draws, least), min(MOST_DRAWS, MOST_DRAWN_RATES // cells)
    if count > most:
        raise InputError(
            f"draws can be at most {most:,}{' for so many populations' * (most < MOST_DRAWS)}, "
            f"since more do not fit in memory; got {count:,}"
        )
    return count
