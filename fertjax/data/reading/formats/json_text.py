"""JSON as grids: records, columns, and the cubes of JSON-stat."""

import json
import math
import re
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from fertjax.data.reading.formats.grid import Grid, check_size, frame_grid
from fertjax.data.reading.formats.objects import as_frame
from fertjax.data.reading.vocabulary import VALUE, measure_of, plain, role_of
from fertjax.runtime.messages import InputError, listing

JSON_START = re.compile(rb'\s*(?:\[\s*)*\{\s*["}]|\s*\[\s*(?:\[\s*["\d]|\])')


def json_grid(content: bytes, name: str, stem: str) -> Grid:
    """The table in a JSON document, or in lines of JSON records."""
    document = _parse(content, name)
    try:
        cube = _find_cube(document)
        frame, title = (_rows(document), []) if cube is None else _json_stat(cube, name)
    except InputError as error:
        raise InputError(f"{name}: {str(error).removeprefix(name + ': ')}") from error
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{name}: the JSON is no whole table ({error!r})") from error
    if frame is None or frame.empty:
        raise InputError(
            f"{name}: the JSON holds no records, columns or JSON-stat dataset; "
            "download the table as JSON-stat or CSV"
        )
    return frame_grid(frame, name, stem, first_row=1, title=title)


def _parse(content: bytes, name: str) -> Any:
    try:
        try:
            return json.loads(content)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            return json.loads(b"[" + re.sub(rb"\}\s*\n(?=\s*\{)", b"},\n", content) + b"]")
    except json.JSONDecodeError as error:
        raise InputError(f"{name}, line {error.lineno}: the JSON is damaged: {error.msg}") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{name}: the JSON cannot be read ({error})") from None


def _find_cube(document: Any) -> dict[str, Any] | None:
    """A dataset of JSON-stat 2, or the one dataset in a bundle of version 1."""
    if not isinstance(document, dict):
        return None
    parts = [each for each in (document, *document.values()) if isinstance(each, dict)]
    cubes = [each for each in parts if {"dimension", "value"} <= each.keys()]
    if len(cubes) > 1:
        raise InputError("holds several JSON-stat datasets; download them one by one")
    return cubes[0] if cubes else None


def _json_stat(cube: dict[str, Any], name: str) -> tuple[pd.DataFrame, list[str]]:
    """One row per value. The last dimension changes fastest."""
    dimensions, values = cube["dimension"], cube["value"]
    ids, sizes, roles = (cube.get(key) or dimensions.get(key) for key in ("id", "size", "role"))
    sizes = [int(size) for size in sizes]
    if isinstance(values, dict):
        check_size(name, rows=len(values))
        positions, values = np.array(list(map(int, values)), np.int64), list(values.values())
    elif len(values) == math.prod(sizes):
        positions = np.arange(len(values))
    else:
        raise ValueError(f"{len(values)} values for {math.prod(sizes)} cells")
    title = [str(cube["label"])] if cube.get("label") else []
    columns: dict[str, Any] = {}
    for key, index in zip(ids, np.unravel_index(positions, sizes), strict=True):
        category = dimensions[key]["category"]
        codes = category.get("index") or list(category["label"])
        codes = sorted(codes, key=codes.__getitem__) if isinstance(codes, dict) else codes
        labels = [category.get("label", {}).get(code, code) for code in codes]
        heading = _heading(key, dimensions[key].get("label", key), roles or {})
        if role_of(heading) == "age" and any(code.startswith("Y") for code in codes):
            labels = codes  # Eurostat's, so that its open groups are as wide as in its other files.
        columns[key if heading in columns else heading] = np.array(labels, dtype=object)[index]
        if role_of(heading) == "population" and labels != codes:
            columns[f"{heading} code"] = np.array(codes, dtype=object)[index]
        if len(units := category.get("unit") or {}) == 1:
            title += [str(u[k]) for u in units.values() for k in ("base", "label") if u.get(k)]
    return pd.DataFrame(columns | {"value": values}), title


def _heading(key: str, label: str, roles: dict[str, list[str]]) -> str:
    """The name that best says what a dimension is."""
    if role_of(key) or role_of(label):
        return key if role_of(key) else label
    names = {"time": "year", "geo": "area", "metric": "indicator"}
    return next((name for role, name in names.items() if key in (roles.get(role) or [])), label)


def _rows(document: Any) -> pd.DataFrame | None:
    """The largest list of records or rows in a document, or the document as a dict of columns."""
    if isinstance(document, dict) and {"columns", "data"} <= document.keys():
        names, rows = document["columns"], document["data"]
        if rows and isinstance(rows[0], dict) and "key" in rows[0]:  # PxWeb's own format.
            names = [each["text"] for each in names]
            rows = [row["key"] + row["values"] for row in rows]
        if rows and isinstance(rows[0], list):
            return pd.DataFrame(rows, document.get("index"), names)
    if isinstance(document, dict) and {"meta", "data"} <= document.keys():
        with suppress(LookupError, TypeError):  # Socrata, which many American agencies use.
            names = [each["name"] for each in document["meta"]["view"]["columns"]]
            return pd.DataFrame(document["data"], columns=names)
    if lists := [each for each in _lists_of_records(document) if each]:
        return pd.json_normalize(_unnested(_largest(lists)), sep=" ")
    if isinstance(document, list):
        return pd.DataFrame(document[1:], columns=document[0]) if document else None
    return as_frame(document)


def _largest(lists: list[list[dict[str, Any]]]) -> list[dict[str, Any]]:
    """The list that holds the table. Another with the same fields would be lost."""
    records = max(lists, key=len)
    if (alike := sum(each[0].keys() == records[0].keys() for each in lists)) > 1:
        raise InputError(
            f"holds {alike} lists of records with the fields {listing(records[0], 5)}; "
            "join them into one, with a field that tells them apart"
        )
    return records


def _unnested(records: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A record that holds a list of records, as a series holds its years, gives a row for each."""
    lists = {
        name: part
        for name, part in records[0].items()
        if isinstance(part, list) and part and all(isinstance(each, dict) for each in part)
    }
    # Beside a value of the record's own, such a list holds only notes on it.
    valued = any(
        measure_of(key) or VALUE.fullmatch(plain(key)) for key in records[0].keys() - lists
    )
    if not lists or valued:
        return records
    largest = _largest(list(lists.values()))
    name = next(name for name, part in lists.items() if part is largest)
    return [{**record, name: None, **inner} for record in records for inner in record[name]]


def _lists_of_records(part: Any, depth: int = 3) -> list[list[Any]]:
    if isinstance(part, list) and all(isinstance(each, dict) for each in part):
        return [part]
    inner = part.values() if isinstance(part, dict) else part if isinstance(part, list) else []
    return [found for each in inner if depth for found in _lists_of_records(each, depth - 1)]
