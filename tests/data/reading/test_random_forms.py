"""Random tables, written in random forms, read back as they were."""

import csv
import io
import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj

NAMES = [
    ("Country", "Year", "Age", "Rate", "Total"),
    ("País", "Año", "Edad", "Tasa", "Todas las edades"),
    ("Pays", "Année", "Âge", "Taux de fécondité", "Ensemble"),
    ("Land", "Jahr", "Alter", "Geburtenziffer", "Insgesamt"),
    ("Territorio", "Anno", "Età", "Valore", "Totale"),
]
PLACES = ["NA", "007", "Côte d'Or", "North, upper", "São Tomé", 'The "Isles"', "A;B", "Zürich"]
SINGLE = ["{a}", "{a} ans", "Y{a}", "{a} years"]
GROUPED = ["{a}-{b}", "{a} – {b} Years", "{a} to {b}", "Y{a}-{b}", "Women aged {a} to {b}"]


def random_table(pick):
    width, first = pick.choice([1, 5]), pick.randrange(1900, 2020)
    ages, rows = np.arange(15, 50, width), []
    for place in sorted(pick.sample(PLACES, pick.randint(1, 3))):
        for year in range(first, first + 1 + first % 4):
            shape = np.exp(-(((ages - pick.uniform(24, 31)) / pick.uniform(6, 10)) ** 2))
            rates = np.round(pick.uniform(1.1, 6.5) * shape / shape.sum() / width, 5)
            if pick.random() < 0.2:
                rates[pick.choice([0, -1])] = np.nan
            rows += [(place, "RR", year, a, width, r) for a, r in zip(ages, rates, strict=True)]
    return pd.DataFrame(rows, columns=["population", "lexis", "year", "age", "width", "rate"])


def random_cells(table, pick):
    case = pick.choice([str, str.upper, str.lower])
    place, year, age, rate, total = map(case, pick.choice(NAMES))
    width = table["width"][0]
    form = case(pick.choice(SINGLE if width == 1 else GROUPED)).replace("{A}", "{a}")
    labels = [form.replace("{B}", "{b}").format(a=a, b=a + 4) for a in table["age"]]
    scaled = (table["rate"] * pick.choice([1, 1000, 10_000])).round(5)
    frame = pd.DataFrame(
        {place: table["population"], year: table["year"], age: labels, rate: scaled}
    )
    if pick.random() < 0.5:
        sums = frame.groupby([place, year], as_index=False)[rate].sum().round(5)
        frame = pd.concat([frame, sums.assign(**{age: total})])
    across = pick.choice([None, age, year])
    if across:
        stub = [name for name in (place, year, age) if name != across]
        frame = frame.pivot(index=stub, columns=across, values=rate).reset_index()
    else:
        frame = frame[pick.sample(list(frame), 4)]
    rows = frame.astype(object).to_numpy().tolist()
    pick.shuffle(rows)
    if pick.random() < 0.3:
        rows.insert(pick.randrange(len(rows)), [])
    title = [["Table 4. Fertility, selected years"], ["Updated", 2024], []][: pick.randint(0, 3)]
    notes = [[], ["Source: registers; see note 2"], ["(p) provisional"]][: pick.randint(0, 3)]
    return [*title, list(frame), *rows, *notes]


def write_text(path, rows, pick):
    decimal, gap = pick.choice(".,"), pick.choice(["", "", " ", "\xa0"])
    missing, pad = pick.choice(["", ":", "NA", "..", "[x]"]), pick.choice(["", " "])

    def spell(cell):
        if not isinstance(cell, float):
            return f"{pad}{cell}{pad}"
        return missing if np.isnan(cell) else f"{cell:_.5f}".replace("_", gap).replace(".", decimal)

    text = io.StringIO()
    csv.writer(
        text,
        delimiter=pick.choice(",;\t"),
        lineterminator=pick.choice(["\n", "\r\n", "\r"]),
        quoting=pick.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(map(spell, row) for row in rows)
    path.write_bytes(
        text.getvalue().encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    )


def write_workbook(path, rows, pick):
    book = openpyxl.Workbook()
    margin = [None] * pick.randint(0, 1)
    for row in rows:
        book.active.append(margin + [None if pd.isna(cell) else cell for cell in row])
    book.save(path)


# A high TFR under a total that only adds the rates could also be five times too high.
@pytest.mark.filterwarnings("ignore:.*the sum of five ages")
@pytest.mark.parametrize("seed", [*range(150), 1787, 2221])
def test_round_trip(tmp_path, seed):
    pick = random.Random(seed)
    table = random_table(pick)
    write = write_workbook if pick.random() < 0.15 else write_text
    write(tmp_path / "table", random_cells(table, pick), pick)
    assert_frame_equal(fj.read(tmp_path / "table"), table, rtol=1e-12, atol=0)
