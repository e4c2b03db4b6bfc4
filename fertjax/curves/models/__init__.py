"""The catalogue of curves."""

from collections.abc import Mapping
from types import MappingProxyType

from fertjax.curves.curve import Curve, Model
from fertjax.curves.models import (
    coale_trussell,
    densities,
    hadwiger,
    peristera_kostaki,
    skewed,
    spline,
)

MODELS: Mapping[str, Model] = MappingProxyType(
    {
        model.name: model
        for model in (
            hadwiger.HADWIGER,
            hadwiger.MIXTURE,
            densities.GAMMA,
            densities.BETA,
            peristera_kostaki.PK1,
            peristera_kostaki.PK2,
            peristera_kostaki.PK3,
            spline.QUADRATIC_SPLINE,
            skewed.SKEW_NORMAL,
            skewed.FGSN,
            coale_trussell.COALE_TRUSSELL,
            densities.BRASS,
            densities.GOMPERTZ,
        )
    }
)


def handle(curve: Curve) -> str | Curve:
    """What to pass to a kernel: a model of the catalogue goes by name, and is cached on disk."""
    return curve.name if MODELS.get(curve.name) is curve else curve


def resolve(curve: str | Curve) -> Curve:
    """Undo `handle`."""
    return MODELS[curve] if isinstance(curve, str) else curve
