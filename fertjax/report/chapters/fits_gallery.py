"""Every population's latest fitted curve, at a glance."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fertjax.data.series import age_offsets, schedule_keys, time_key
from fertjax.report import style
from fertjax.report.chapters import words
from fertjax.report.content import Gallery, Sketch
from fertjax.report.plots.marks import fine_ages, midpoints
from fertjax.report.plots.models import best_first, drawable

if TYPE_CHECKING:
    from fertjax.curves.result import Fits


def gallery(fits: "Fits", rows: pd.DataFrame, years: dict[Any, list[int]]) -> Gallery:
    """Sketch the last of each population's `years` under the best model, beside the first."""
    time, keys = time_key(rows), [*schedule_keys(rows), "name"]
    model = next(iter(drawable(fits, best_first(rows))), None)
    own = rows[rows["model"] == (model or rows["model"].iloc[0])]
    first, last = (
        own[own[time] == own["name"].map({name: span[end] for name, span in years.items()})]
        for end in (0, -1)
    )
    then, now = _observed(fits, first[keys]), _observed(fits, last[keys])
    curves = _curves(fits, last.loc[last["status"] == "ok", keys], model) if model else {}
    sketches = []
    for name, status, tfr, caution in last[["name", "status", "tfr", "caution"]].to_numpy():
        news = f"TFR {tfr:.2f}{'?' * bool(caution)}" if status == "ok" else status
        span = years[name]
        sketches.append(
            Sketch(
                name,
                f"{span[-1]}: {news}" + f"; grey {span[0]}" * (len(span) > 1),
                curves.get(name, np.empty((0, 2))),
                dots=now[name],
                earlier=then[name] if len(span) > 1 else np.empty((0, 2)),
            )
        )
    curve = f" under the {model} curve" if model else ""
    grey = ", and in grey those of the first" * any(len(span) > 1 for span in years.values())
    caption = f"The rates of the {words.last(rows)}{curve}{grey}."
    caption += " A question mark means a caution." * bool((last["caution"] != "").any())
    return Gallery(caption, "Age (years)", style.RATE, sketches)


def _observed(fits: "Fits", schedules: pd.DataFrame) -> dict[Any, np.ndarray]:
    data = schedules.merge(fits.data)
    data["x"] = midpoints(data, age_offsets(data, fits.settings["age_offset"]))
    return {name: own[["x", "rate"]].to_numpy() for name, own in data.groupby("name")}


def _curves(fits: "Fits", schedules: pd.DataFrame, model: str) -> dict[Any, np.ndarray]:
    if schedules.empty:
        return {}
    data = schedules.merge(fits.data)
    ages = fine_ages(data, offset=0.5, per_year=2)
    years = schedules[time_key(schedules)]
    found = fits.predict(ages, models=model, years=(int(years.min()), int(years.max())))
    curves = schedules.merge(found).groupby("name")
    return {name: own[["age", "rate"]].to_numpy() for name, own in curves}
