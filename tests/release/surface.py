"""The public surface of the installed fertjax, as a set of lines that can only grow.

At a release, `python -m tests.release.surface > tests/release/VERSION.txt` records it.
"""

import dataclasses
import inspect
import warnings
from importlib import import_module
from typing import Literal, get_args, get_origin

import pandas as pd
import typer

import fertjax as fj
from fertjax.cli.app import app

ON_ARRAYS = {
    "fertjax.cohort.penalties": ["Penalties", "precision", "targets", "traces"],
    "fertjax.cohort.posterior": ["draw", "moments", "sampling_variance"],
}


def arguments(name, function):
    if getattr(function, "__qualname__", "").startswith("validate_sample."):
        # Older NumPyro hides the signature of the method that it wraps.
        function = inspect.getclosurevars(function).nonlocals["log_prob_fn"]
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name} takes {each.name}"
        if each.kind in (each.POSITIONAL_ONLY, each.POSITIONAL_OR_KEYWORD):
            yield f"{name} takes {each.name} in place {place}"
        if each.default is not each.empty:
            yield f"{name} has the default {each.name}={each.default!r}"
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name} requires {each.name}"


def members(name, value):
    yield name
    if not inspect.isclass(value):
        yield from arguments(name, value) if inspect.isfunction(value) else ()
        return
    ours = [base for base in value.__mro__ if base.__module__.startswith("fertjax")]
    yield from (f"{name} is a {b.__name__}" for b in value.__mro__[:-1] if b not in ours)
    if dataclasses.is_dataclass(value):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(value))
    if not issubclass(value, BaseException):
        yield from arguments(name, value)
    # What a library's base class supplies is not recorded, but still counts as being there.
    yield from (f"inherited {name}.{each}" for each in dir(value))
    for attribute in {each for base in ours for each in vars(base) if each[0] != "_"}:
        yield f"{name}.{attribute}"
        if inspect.isroutine(method := getattr(value, attribute)) and callable(method):
            yield from arguments(f"{name}.{attribute}", method)


def python_names():
    for home in ("fertjax", "fertjax.bayes", "fertjax.curves", "fertjax.report", *ON_ARRAYS):
        module = import_module(home)
        for name in ON_ARRAYS.get(home) or module.__all__:
            yield from members(f"{home}.{name}", getattr(module, name))
    for name, model in fj.curves.MODELS.items():
        for place, each in enumerate(model.parameters):
            yield f"model {name} has {each.name} in place {place}, {each.lower} to {each.upper}"


def flags():
    for registered in app.registered_commands:
        verb, declared = registered.callback.__name__, inspect.signature(registered.callback)
        for option in typer.main.get_command(app).commands[verb].params:
            each = declared.parameters[option.name]
            for name in (f"command {verb} {flag}" for flag in option.opts):
                required = each.default is each.empty
                yield f"{name} requires a value" if required else f"{name}={each.default}"
                yield from (f"{name} accepts {choice}" for choice in choices(each.annotation))


def choices(annotation):
    if get_origin(annotation) is Literal:
        return get_args(annotation)
    return [choice for part in get_args(annotation) for choice in choices(part)]


def columns():
    table = fj.example()
    north = table[table["population"] == "Simulated North"]
    fits = fj.fit(north, "gompertz", years=(2018, 2020), stable_paths=True)
    posterior = fj.sample(north, years=2020, draws=100)
    ahead = fj.forecast(north)
    results = (fits, posterior, ahead, fj.Prior.shipped(), fj.backtest(table, years=2000))
    tables = {
        "read": fj.read(north),
        "Fits.ranking": fits.ranking,
        "Fits.predict()": fits.predict(),
        "Posterior.draws": posterior.draws,
        "Posterior.predict()": posterior.predict([25]),
        "Forecast.compare()": ahead.compare((1970, 1980)),
    }
    for result in results:
        kind = type(result).__name__
        tables[f"{kind}.settings"] = result.settings
        tables |= {f"{kind}.{k}": v for k, v in vars(result).items() if isinstance(v, pd.DataFrame)}
        yield from (f"{kind}.{k} is saved as {v}" for k, v in result.file_names.items())
    yield from (f"{name} has {column}" for name, each in tables.items() for column in each)


def surface():
    with warnings.catch_warnings(action="ignore", category=fj.FertjaxWarning):
        return {*python_names(), *flags(), *columns()}


if __name__ == "__main__":
    print(*sorted(each for each in surface() if not each.startswith("inherited ")), sep="\n")
