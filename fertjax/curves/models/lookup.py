"""The curves that a user asks for: names from the catalogue, or curves of their own."""

from collections.abc import Iterable, Sequence
from typing import Any

import jax
import numpy as np

from fertjax.curves.curve import Curve
from fertjax.curves.models import MODELS
from fertjax.runtime.messages import InputError, choose


def named_curves(models: str | Curve | Iterable[str | Curve] | None) -> list[Curve]:
    """Each curve once, checked. None is the whole catalogue."""
    if models is None:
        return list(MODELS.values())
    asked: Sequence[Any] = [models] if isinstance(models, str) or callable(models) else list(models)
    if not asked:
        raise InputError("models is empty; leave it out to fit all of them")
    curves: dict[str, Curve] = {}
    for model in asked:
        curve = MODELS[choose("model", model, MODELS)] if isinstance(model, str) else model
        if not isinstance(curve, Curve):
            raise InputError(
                f"{model!r} is neither the name of a model nor a curve; declare your own as "
                "fertjax.Curve(name, function, [fertjax.Parameter(name, lower, upper), ...])"
            )
        if curves.setdefault(curve.name, MODELS.get(curve.name, curve)) is not curve:
            raise InputError(f"another model is already called {curve.name!r}; rename the curve")
        if curve.name not in MODELS:
            _check_function(curve)
    return list(curves.values())


def _check_function(curve: Curve) -> None:
    ages, scalar = jax.ShapeDtypeStruct((7,), np.float64), jax.ShapeDtypeStruct((), np.float64)
    try:
        rates = jax.eval_shape(curve.function, ages, *[scalar] * len(curve.parameters))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"curve {curve.name!r} cannot be called as function(ages, {', '.join(curve.names)}) "
            f"on JAX arrays; write it with jax.numpy. {str(error).splitlines()[0]}"
        ) from error
    if getattr(rates, "shape", None) != ages.shape:
        raise InputError(f"curve {curve.name!r} must give one rate for each age")
