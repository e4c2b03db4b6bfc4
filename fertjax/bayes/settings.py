"""The options of `sample`, checked."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

from fertjax.bayes.priors import PRESETS, Hyperparameters
from fertjax.runtime.messages import InputError, check_level, choose
from fertjax.runtime.options import whole_number

MODELS = ("continuous", "grouped", "poisson")
WARMUPS = {"collapsed": 24, "gibbs": 1000, "nuts": 500}
"""The samplers, and how many steps each discards unless told."""


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that decides a posterior, apart from the data."""

    model: str | None
    sampler: str
    prior: str
    hyperparameters: Hyperparameters
    chains: int
    draws: int
    warmup: int
    thin: int
    sequential: bool
    subsample: int | None
    age_offset: float | None
    seed: int
    level: float

    @property
    def steps(self) -> int:
        """The length of each chain."""
        return self.warmup + self.draws * self.thin

    def record(self) -> dict[str, Any]:
        """The settings under the names of `sample`'s options."""
        options = asdict(self)
        del options["hyperparameters"]
        return options | self.hyperparameters._asdict()


def check_settings(overrides: Mapping[str, float | None], **options: Any) -> Settings:
    """Fill in the defaults, or say which option cannot be used."""
    sampler, model = choose("sampler", options["sampler"], WARMUPS), options["model"]
    if model is not None:
        choose("model", model, MODELS)
    if (sampler, model) == ("gibbs", "poisson"):
        raise InputError(
            "the gibbs sampler covers the continuous and grouped models; "
            "for poisson choose collapsed or nuts"
        )
    if options["warmup"] is None:
        options["warmup"] = WARMUPS[sampler]
    for name, least in {"chains": 1, "draws": 4, "warmup": 0, "thin": 1, "seed": 0}.items():
        options[name] = whole_number(name, options[name], least)
    if options["subsample"] is not None:
        options["subsample"] = whole_number("subsample", options["subsample"], 1)
    if options["age_offset"] is not None:
        options["age_offset"] = _finite("age_offset", options["age_offset"])
    options.update(level=check_level(options["level"]), sequential=bool(options["sequential"]))

    given = {name: _finite(name, value) for name, value in overrides.items() if value is not None}
    for name in ("kappa", "a", "b", "psi0"):
        if given.get(name, 1) <= 0:
            raise InputError(f"{name} must be above 0; got {given[name]:g}")
    preset = PRESETS[choose("prior", options["prior"], PRESETS)]
    return Settings(hyperparameters=preset._replace(**given), **options)


def _finite(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}")
    return float(value)
