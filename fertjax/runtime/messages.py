"""What fertjax tells its user: errors, warnings and notices."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real
from types import FrameType

logger = logging.getLogger("fertjax")


class InputError(ValueError):
    """Input or options that cannot be used. The message names the place and the cause."""


class FertjaxWarning(UserWarning):
    """A result was produced, but part of it should not be trusted as it stands."""


@dataclass
class Messages:
    """What was said while a verb ran; its result keeps both lists."""

    notices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


_listeners: ContextVar[tuple[Messages, ...]] = ContextVar("listeners", default=())
_preamble: ContextVar[Messages | None] = ContextVar("preamble", default=None)


@contextmanager
def recording() -> Iterator[Messages]:
    """Collect the notices and warnings given inside the block, after any preamble."""
    before = _preamble.get() or Messages()
    messages = Messages(list(before.notices), list(before.warnings))
    token = _listeners.set((*_listeners.get(), messages))
    try:
        yield messages
    finally:
        _listeners.reset(token)


@contextmanager
def keeping_preamble() -> Iterator[None]:
    """Pass what is said outside any verb, as when a command reads its file, to later verbs."""
    token = _preamble.set(Messages())
    try:
        yield
    finally:
        _preamble.reset(token)


def recorded() -> Messages:
    """What the outermost open `recording` has heard so far."""
    return _hearers()[0]


def _hearers() -> tuple[Messages, ...]:
    return _listeners.get() or (_preamble.get() or Messages(),)


def notice(text: str) -> None:
    """Announce an assumption or a step taken on the user's behalf."""
    for messages in _hearers():
        messages.notices.append(text)
    # Logging prints nothing below this level until it is configured.
    logger.warning(text)


def warn(text: str) -> None:
    """Give a `FertjaxWarning`, pointing at the user's own line."""
    for messages in _hearers():
        messages.warnings.append(text)
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame and frame.f_globals.get("__name__", "").startswith(("fertjax.", "contextlib")):
        level, frame = level + 1, frame.f_back
    warnings.warn(text, FertjaxWarning, stacklevel=level)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message: `a, b, c and 12 more`."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most:,} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def choose(option: str, value: str, choices: Iterable[str]) -> str:
    """Return `value` if it is one of `choices`; otherwise say what they are."""
    known = list(choices)
    if value not in known:
        raise InputError(f"unknown {option} {value!r}; choose from {', '.join(known)}")
    return value


def check_level(level: float) -> float:
    """Return the probability of an interval if it is one."""
    if not (isinstance(level, Real) and 0 < level < 1):
        raise InputError(f"level must lie between 0 and 1, such as 0.9; got {level!r}")
    return float(level)
