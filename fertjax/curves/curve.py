"""The record that declares a curve: formula, parameters, box, starts and source."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from math import isfinite
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from fertjax.runtime.messages import InputError

# The level at which a curve equals its derivative in that level.
ONE: Any = 1.0


@dataclass(frozen=True)
class Parameter:
    """A parameter of a curve and the closed interval in which it is sought."""

    name: str
    lower: float
    upper: float

    def __post_init__(self) -> None:
        if not (isfinite(self.lower) and isfinite(self.upper) and self.lower < self.upper):
            raise InputError(
                f"parameter {self.name!r} needs finite bounds with lower < upper; "
                f"got {self.lower} and {self.upper}"
            )


@dataclass(frozen=True, eq=False, repr=False)
class Curve:
    """A fertility curve g(x), ready for `fertjax.fit`.

    `function(x, *parameters)` takes an array of exact ages and one scalar per parameter, and
    gives the rate at each age. It must be written with `jax.numpy`.

    >>> bell = Curve(
    ...     "bell",
    ...     lambda x, peak, mode, spread: peak * jnp.exp(-(((x - mode) / spread) ** 2)),
    ...     [Parameter("peak", 0, 1), Parameter("mode", 10, 60), Parameter("spread", 1, 40)],
    ... )
    >>> float(bell(28.0, peak=0.125, mode=28.0, spread=7.0))
    0.125
    """

    name: str
    function: Callable[..., Any]
    parameters: Sequence[Parameter]
    _: KW_ONLY
    formula: str = ""
    source: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "parameters", tuple(self.parameters))
        if not self.parameters or not all(isinstance(p, Parameter) for p in self.parameters):
            raise InputError(f"curve {self.name!r} needs a list of fertjax.Parameter")
        if len(set(self.names)) < len(self.names):
            raise InputError(f"curve {self.name!r} has two parameters of the same name")

    def __call__(self, ages: ArrayLike, **parameters: ArrayLike) -> Array:
        """g at exact ages, with the parameters given by name."""
        if set(parameters) != set(self.names):
            raise InputError(f"curve {self.name!r} takes {', '.join(self.names)}")
        values = (jnp.asarray(parameters[name], dtype=float) for name in self.names)
        return self.function(jnp.asarray(ages, dtype=float), *values)

    def __repr__(self) -> str:
        return f"<Curve {self.name}({', '.join(self.names)})>"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the parameters, in order."""
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def box(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The lower and the upper bounds."""
        lower, upper = np.array([(p.lower, p.upper) for p in self.parameters], dtype=float).T
        return lower, upper


class Starts(NamedTuple):
    """Where a model's searches begin."""

    place: Callable[..., Sequence[Any]]
    """`(moments, *u) -> parameters`: a curve like the data, its shape set by u in a unit cube.

    It must work on arrays of NumPy as well as of JAX, so that placing starts compiles nothing.
    """
    order: tuple[int, ...]
    """The points of an even sequence to try first; `scripts/rank_starts.py` ranks them."""
    usual: int
    """How many known optima a smooth and complete schedule starts from, at most."""
    most: int
    """About how many of these points it takes to search a noisy or unfamiliar one."""
    across_ages: Callable[..., Sequence[Sequence[Any]]] | None = None
    """`(*optimum)` -> further starts, in NumPy, for a curve that begins or ends abruptly.

    Its loss has a local optimum for each year of age in which that may happen. A start with a NaN
    is passed over.
    """


class Nested(NamedTuple):
    """A simpler model that is a special case, whose optimum is therefore a start."""

    model: "Model"
    embed: Callable[..., Sequence[Any]]
    """`(*its parameters) -> parameters` of the same curve."""
    vary: Callable[..., Sequence[Sequence[Any]]] | None = None
    """`(schedules, *its parameters)` -> further starts near that curve, in NumPy."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Model(Curve):
    """A curve of the catalogue, with what is known about fitting and reading it."""

    starts: Starts
    levels: int = 1
    """g is proportional to its first parameter, or to this many together."""
    partials: Callable[..., Sequence[Array]] | None = None
    """`(x, *parameters)` -> ∂g/∂ each parameter. Written out, they compile sooner than JAX's."""
    nested: tuple[Nested, ...] = ()
    allows: Callable[..., Any] | None = None
    """A constraint on the parameters beyond their box."""
    arrange: Callable[..., Any] | None = None
    """Puts interchangeable humps in their reported order, in NumPy or JAX."""
    indices: Callable[..., Mapping[str, Any]] | None = None
    """Measures that this model alone has."""
    stepped: bool = False
    """Whether g jumps at whole ages, so that modes are sought among single years."""


def level(name: str) -> Parameter:
    """A level in (0, 15]."""
    return Parameter(name, 1e-12, 15)


def between(u: Any, low: float, high: float) -> Any:
    """Spread u in [0, 1] evenly from `low` to `high`."""
    return low + (high - low) * u


def log_between(u: Any, low: float, high: float) -> Any:
    """Spread u in [0, 1] geometrically from `low` to `high`."""
    return low * (high / low) ** u
