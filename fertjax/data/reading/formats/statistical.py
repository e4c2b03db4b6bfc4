"""The data files of R and Stata."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from fertjax.data.reading.formats.grid import Grid, frame_grid
from fertjax.data.reading.formats.objects import as_frame
from fertjax.data.reading.formats.workbook import pick
from fertjax.runtime.messages import InputError

R_START = re.compile(rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d+\r?\n")
STATA_START = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00")


def r_grids(content: bytes, name: str, stem: str, wanted: str | int | None) -> list[Grid]:
    """The named object, or every data frame and labelled array, of an rds or rda file."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of classes, such as tibbles, that add no values.
            tables = dict(_tables("", _r_objects(content)))
    except Exception as error:  # rdata lets the errors of every layer beneath it through.
        raise InputError(
            f"{name}: the R data file is damaged, or holds what cannot be read ({error!r}); "
            "save the data frame alone with saveRDS()"
        ) from error
    if not tables:
        raise InputError(
            f"{name}: holds no data frame, and no matrix or vector with names; "
            "in R, give it its ages and years with dimnames()"
        )
    titles = list(tables) if wanted is None else [pick(list(tables), wanted, name, "object")]
    return [
        frame_grid(
            tables[title],
            f"{name}, object {title}" if title else name,
            stem,
            first_row=1,
        )
        for title in titles
    ]


def _r_objects(content: bytes) -> Any:
    import rdata

    def date(days: Any, _: Any) -> Any:
        return pd.to_datetime(days, unit="D")

    def time(seconds: Any, _: Any) -> Any:
        return pd.to_datetime(seconds, unit="s").round("D")  # Midnight in any time zone.

    workspace = content.startswith(b"RD")
    parsed = rdata.parser.parse_data(content, extension=".rda" if workspace else ".rds")
    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": date, "POSIXct": time}

    def convert(part: Any) -> Any:
        encoding = parsed.extra.encoding or "utf-8"
        return rdata.conversion.convert(part, classes, default_encoding=encoding)

    if not workspace:
        return convert(parsed.object)
    # One by one, since a workspace may hold functions and models that cannot be converted.
    objects, link = {}, parsed.object
    while link.value:
        (value, rest), title = link.value, str(convert(link.tag))
        try:
            objects[title] = convert(value)
        except (AssertionError, NotImplementedError, TypeError, ValueError):
            objects[title] = None
        link = rest
    return objects


def _tables(title: str, value: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(value, pd.DataFrame):
        if not value.empty:  # Row names that are numbers only say which rows a filter kept.
            numbered = value.index.dtype.kind in "iu"
            yield title, value.reset_index(drop=True) if numbered else value
    elif hasattr(value, "dims"):
        if len(value.coords) == value.ndim and value.size:
            flat = value.ndim == 2 and all(name.startswith("dim_") for name in value.dims)
            named = value.to_pandas().rename_axis(index=None, columns=None) if flat else value
            yield title, as_frame(named)
    elif isinstance(value, dict) and {"type", "year", "age", "rate"} <= value.keys():
        yield from ((title, frame) for frame in _demogdata(value))
    elif isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else enumerate(value, 1)
        for key, part in parts:
            yield from _tables(f"{title}${key}" if title else str(key), part)


def _demogdata(value: dict[str, Any]) -> Iterator[pd.DataFrame]:
    """The class of the package demography: matrices of rates and women, by age and year."""
    if str(value["type"][0]) != "fertility":
        return
    frames = []
    for series, rates in value["rate"].items():
        label = str(value["label"][0]) + (f" / {series}" if len(value["rate"]) > 1 else "")
        ages = rates[rates.dims[0]].to_numpy() if hasattr(rates, "dims") else value["age"]
        index = pd.MultiIndex.from_product([ages, value["year"]], names=["age", "year"])
        columns = {"population": label, "rate": pd.DataFrame(rates).to_numpy().ravel()}
        if series in (value.get("pop") or {}):
            columns["exposure"] = pd.DataFrame(value["pop"][series]).to_numpy().ravel()
        frames.append(pd.DataFrame(columns, index).reset_index())
    yield pd.concat(frames, ignore_index=True)


def stata_grid(content: bytes, name: str, stem: str) -> Grid:
    """A dta file, with its value labels in place of their codes."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            reader: Any = pd.read_stata(io.BytesIO(content), iterator=True)
            with reader:
                frame, title = reader.read(), reader.data_label
    except Exception as error:  # pandas lets the errors of struct and NumPy through.
        raise InputError(
            f"{name}: the Stata file cannot be read ({str(error).strip()}); "
            "save it again, or as CSV with `export delimited`"
        ) from error
    return frame_grid(frame, name, stem, first_row=1, title=[title] if title else [])
