"""The options of `sample`, checked."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from fertjax.bayes.priors import PRESETS, Hyperparameters
from fertjax.curves.curve import Curve
from fertjax.curves.models import MODELS as CURVES
from fertjax.curves.models.lookup import named_curves
from fertjax.runtime.messages import InputError, check_level, choose
from fertjax.runtime.options import real_number, whole_number

RATE_MODELS = ("poisson", "overdispersed")
MODELS = ("continuous", "grouped", *RATE_MODELS)
WARMUPS = {"collapsed": 24, "gibbs": 1000, "nuts": 500}
"""The samplers, and how many steps each discards unless told."""
LIMITS = {
    "chains": (1, 1_024),
    "draws": (4, 10**7),
    "warmup": (0, 10**7),
    "thin": (1, 10**5),
    "subsample": (1, 10**9),
    "seed": (0, 2**128 - 1),
}
MOST_STEPS, MOST_AGE_OFFSET = 10**9, 5


@dataclass(frozen=True, kw_only=True)
class Settings:
    """All that decides a posterior, apart from the data."""

    model: str | None
    curve: Curve | None
    """None for the skew-normal under the published models and their samplers."""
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
        options = {each.name: getattr(self, each.name) for each in fields(self)}
        del options["hyperparameters"]
        return options | {"curve": self.curve and self.curve.name} | self.hyperparameters._asdict()


def check_settings(overrides: Mapping[str, float | None], **options: Any) -> Settings:
    """Fill in the defaults, or say which option cannot be used."""
    sampler = choose("sampler", options["sampler"], WARMUPS)
    options["model"], options["curve"] = _model_and_curve(options["model"], options["curve"])
    if sampler == "gibbs" and options["model"] in RATE_MODELS:
        raise InputError(
            "the gibbs sampler covers the skew-normal's continuous and grouped models; "
            f"for {options['model']} choose collapsed or nuts"
        )
    if options["warmup"] is None:
        options["warmup"] = WARMUPS[sampler]
    for name, (least, most) in LIMITS.items():
        if name != "subsample" or options[name] is not None:
            options[name] = whole_number(name, options[name], least, most)
    whole_number("draws × thin", options["draws"] * options["thin"], most=MOST_STEPS)
    if (offset := options["age_offset"]) is not None:
        options["age_offset"] = real_number("age_offset", offset, -MOST_AGE_OFFSET, MOST_AGE_OFFSET)
    options.update(level=check_level(options["level"]), sequential=bool(options["sequential"]))

    given = {name: _finite(name, value) for name, value in overrides.items() if value is not None}
    for name in ("kappa", "a", "b", "psi0"):
        if given.get(name, 1) <= 0:
            raise InputError(f"{name} must be above 0; got {given[name]:g}")
    prior = PRESETS[choose("prior", options["prior"], PRESETS)]._replace(**given)
    if options["curve"] not in (None, CURVES["skew_normal"]) and prior != PRESETS["weak"]:
        raise InputError(
            f"prior, and xi0 to lambda0, set the prior of the skew-normal; "
            f"{options['curve'].name} has its own weak prior, so leave them out"
        )
    return Settings(hyperparameters=prior, **options)


def _model_and_curve(model: str | None, curve: Any) -> tuple[str | None, Curve | None]:
    if model is not None:
        choose("model", model, MODELS)
    if curve is None:
        return model, CURVES["skew_normal"] if model == "overdispersed" else None
    curve = check_curve(curve)
    if model is None or model in RATE_MODELS:
        return model or "poisson", curve
    if curve is not CURVES["skew_normal"]:
        raise InputError(
            f"the {model} model has the skew-normal curve; "
            f"for {curve.name} choose the poisson or the overdispersed model"
        )
    return model, None


def check_curve(curve: Any) -> Curve:
    """One curve of the catalogue by its name, or a user's own if `fit` would take it."""
    if isinstance(curve, str):
        return CURVES[choose("curve", curve, CURVES)]
    if isinstance(curve, list | tuple):
        raise InputError("curve must be one curve; sample each, and use fertjax.bayes.compare")
    return named_curves([curve])[0]


def _finite(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number; got {value!r}")
    return float(value)
