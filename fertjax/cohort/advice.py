"""Which method to prefer, and why: what the command and the report say of the default."""

PUBLISHED = "schmertmann"
PREFERRED = "pooled"
COVERAGE = 0.74
"""How often the 90% intervals of `PUBLISHED` held: on the Human Fertility Database of 2018, as
`backtest` finds for the cuts 1995, 2000 and 2005."""


def advice(method: str) -> list[str]:
    """What a reader of this method's forecast must know; nothing for most methods."""
    if method != PUBLISHED:
        return []
    return [
        f"The intervals of {PUBLISHED} are too narrow: in backtests its 90% intervals held "
        f"{COVERAGE:.0%} of outcomes, and far fewer where fertility is high. "
        f"Prefer the method {PREFERRED}."
    ]
