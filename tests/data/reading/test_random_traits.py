"""Known schedules in random awkward layouts come out right, or the reader says why not.

`python -m tests.data.reading.test_random_traits 5000` runs a larger sweep and counts the outcomes.
"""

import csv
import io
import json
import logging
import random
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd

import fertjax as fj

AGES = np.arange(15, 50, 5)
WORDS = [
    dict(
        zip(
            ("place", "year", "age", "rate", "births", "women", "total", "tfr", "unknown"),
            row,
            strict=True,
        )
    )
    for row in (
        (
            "Region",
            "Year",
            "Age",
            "Fertility rate",
            "Births",
            "Women",
            "Total",
            "TFR",
            "Not stated",
        ),
        (
            "Região",
            "Ano",
            "Idade da mãe",
            "Taxa de fecundidade",
            "Nascidos vivos",
            "Mulheres",
            "Total",
            "TFT",
            "Ignorada",
        ),
        (
            "Provincia",
            "Año",
            "Edad",
            "Tasa",
            "Nacimientos",
            "Mujeres",
            "Total",
            "TGF",
            "No declarado",
        ),
        (
            "Land",
            "Jahr",
            "Alter",
            "Geburtenziffer",
            "Geborene",
            "Frauen",
            "Insgesamt",
            "TFR",
            "Unbekannt",
        ),
    )
]
LABELS = [
    "{a}-{b}",
    "Y0{a}_0{b}",
    "Y{a}T{b}",
    "g{a}{b}",
    "{a} a {b} anos",
    "{a}～{b}",
    "{a}",
    "Bra{a}",
    "{a}_{b}",
]
ENDS = [("Under 20", "45 and over"), ("Under 20 1", "45 and over2"), ("Menos de 20", "45 ou mais")]
DAMAGE = ["Oct-19", "Under", "2O-24", "mid", ""]


def schedules(pick):
    """Births and women by place and year."""
    first, known = pick.randrange(1960, 2020), {}
    for place in pick.sample(["Norland", "São Estia", "Southia", "West Isles"], pick.randint(1, 3)):
        size = 10 ** pick.uniform(2.5, 6)
        for year in range(first, first + 1 + first % 3):
            shape = np.exp(-(((AGES + 2.5 - pick.uniform(25, 32)) / pick.uniform(7, 10)) ** 2))
            women = np.round([size * pick.uniform(0.8, 1.2) for _ in AGES])
            rates = pick.uniform(1.1, 6) * shape / shape.sum() / 5
            known[place, year] = np.round(rates * women), women
    return known


class Layout:
    """One random way to write the schedules."""

    def __init__(self, pick):
        self.pick, self.words = pick, pick.choice(WORDS)
        self.measure, self.per = (
            pick.choice(["rate", "births"]),
            pick.choice([1, 1000, 1000, 10_000]),
        )
        form = pick.choice(LABELS)
        self.labels = [form.format(a=age, b=age + 4) for age in AGES]
        if form == LABELS[0] and pick.random() < 0.7:
            self.labels[0], self.labels[-1] = pick.choice(ENDS)
        self.damaged = pick.random() < 0.1
        if self.damaged:
            self.labels[pick.randrange(5)] = pick.choice(DAMAGE)
        self.summary, self.titled = pick.random() < 0.6, pick.random() < 0.8
        self.unknown = self.measure == "births" and pick.random() < 0.4
        self.hidden = self.measure == "births" and pick.choice([None, "<5", "- - -", ": @C"])

    def values(self, births, women):
        if self.measure == "rate":
            return [
                round(float(x) * self.per, 6 if self.per == 1 else 3) + 0.0 for x in births / women
            ]
        return [self.hidden if self.hidden and 0 < x < 5 else int(x) for x in births]

    def extras(self, births, women):
        """The labels and values that stand beside the ages."""
        found = {self.words["unknown"]: 1} if self.unknown else {}
        if self.summary and self.measure == "births":
            found[self.words["total"]] = int(births.sum()) + self.unknown
        elif self.summary:
            found[self.words["tfr"]] = round(float(5 * (births / women).sum()), 2)
        return found

    def long(self, known):
        pick, words = self.pick, self.words
        sexes = self.measure == "births" and not self.hidden and pick.random() < 0.3
        more = pick.choice(
            [
                {},
                {"gdp_2023": 25.5},
                {"Survey year": 2024},
                {"rate_lo95": 0.001},
                {"% change": -3.5},
            ]
        )
        header = [words["place"], words["year"], words["age"]]
        header += ["Males", "Females", "Total"] if sexes else [words[self.measure]]
        rows = [[*header, *more]]
        for (place, year), counts in known.items():
            cells = [
                *zip(self.labels, self.values(*counts), strict=True),
                *self.extras(*counts).items(),
            ]
            for label, value in cells:
                parts = [value // 2, value - value // 2] if sexes else []
                rows.append([place, year, label, *parts, value, *more.values()])
        return rows

    def ages_across(self, known):
        pick, words, sections = self.pick, self.words, self.pick.random() < 0.4
        extras = list(self.extras(*next(iter(known.values()))))
        others = {"0-14": 22.1, "15-64": 69.3, "65+": 8.6} if pick.random() < 0.2 else {}
        stub, before = [words["place"]] * (not sections) + [words["year"]], pick.random() < 0.5
        names = [*extras, *self.labels] if before else [*self.labels, *extras]
        rows = [[*stub, *names, *others]]
        if " " in self.labels[0] and pick.random() < 0.5:  # Labels wrap onto a second row.
            halves = [x.partition(" ") if x in self.labels else (x, "", "") for x in rows[0]]
            rows = [[each[0] for each in halves], [each[2] for each in halves]]
        last = None
        for (place, year), counts in known.items():
            rows += [[place]] if sections and place != last else []
            beside, values, last = list(self.extras(*counts).values()), self.values(*counts), place
            cells = [*beside, *values] if before else [*values, *beside]
            rows.append([*[place] * (not sections), year, *cells, *others.values()])
        return rows

    def years_across(self, known):
        pick, years = self.pick, sorted({year for _, year in known})
        change, two_lines = len(years) > 1 and pick.random() < 0.3, pick.random() < 0.5
        rows = [[pick.choice(["", self.words["age"]]), *years]]
        rows[0] += [f"% change {years[0]}-{years[-1]}"] * change
        for place in dict.fromkeys(place for place, _ in known):
            rows += [[place], *[[self.words[self.measure]]] * two_lines]
            counts = [known[place, year] for year in years]
            columns = [[*self.values(*x), *self.extras(*x).values()] for x in counts]
            labels = [*self.labels, *self.extras(*counts[0])]
            rows += [[*cells, *[-3.5] * change] for cells in zip(labels, *columns, strict=True)]
        return rows

    def write(self, known, path):
        pick = self.pick
        shape = pick.choice([self.long, self.ages_across, self.years_across])
        rows, kind = shape(known), pick.choice(["text"] * 8 + ["workbook", "json"])
        if kind == "json" and shape == self.long:
            path.write_text(json.dumps([dict(zip(rows[0], x, strict=True)) for x in rows[1:]]))
            return
        rows = [[self.words[self.measure]], []] * self.titled + rows
        rows += [[], *([f"Note {n}: invented"] for n in range(pick.choice([0, 2, 30])))]
        if kind == "workbook":
            book = openpyxl.Workbook()
            for row in rows:
                book.active.append(row)
            book.save(path)
            return
        delimiter, marks = pick.choice([(",", ",."), (",", "_."), (";", ".,"), ("\t", " ,")])

        def spell(cell):
            if isinstance(cell, str) or (
                cell in range(1960, 2025) and isinstance(cell, int) and cell in dates
            ):
                return cell
            text = f"{cell:,}" if isinstance(cell, int) else f"{cell:,.6f}".rstrip("0") + "0"
            return text.translate(str.maketrans(",.", marks)).replace("_", "")

        dates, text = {2024, *(year for _, year in known)}, io.StringIO()
        csv.writer(text, delimiter=delimiter).writerows(map(spell, row) for row in rows)
        path.write_text(text.getvalue(), encoding="utf-8", newline="")


def is_right(table, known, layout):
    names = sorted({place for place, _ in known})
    if len(names) == 1:
        table = table.assign(population=names[0])
    found = dict(list(table.groupby(["population", "year"])))
    if found.keys() != known.keys() or layout.measure not in table:
        return False
    for key, counts in known.items():
        expected = pd.to_numeric(pd.Series(layout.values(*counts)), errors="coerce").to_numpy()
        expected = expected / (layout.per if layout.measure == "rate" else 1)
        if list(found[key]["age"]) != list(AGES) or set(found[key]["width"]) != {5}:
            return False
        if not np.allclose(found[key][layout.measure], expected, equal_nan=True):
            return False
    return True


def outcome(seed, path):
    pick = random.Random(seed)
    known, layout = schedules(pick), Layout(pick)
    layout.write(known, path)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fj.FertjaxWarning)
        try:
            right = is_right(fj.read(path), known, layout)
        except fj.InputError as error:
            clear = path.name in str(error) and " --" in str(error)
            return ("refused as damaged" if layout.damaged else "refused") if clear else "unclear"
    # A warning of suppressed counts excuses nothing else.
    warned = any("suppressed" not in str(each.message) for each in caught)
    return "right" if right else "warned" if warned else "misread"


def test_only_right_results_or_clear_refusals(tmp_path):
    outcomes = {seed: outcome(seed, tmp_path / "table") for seed in range(150)}
    assert not {seed for seed, each in outcomes.items() if each in ("misread", "unclear")}
    assert Counter(outcomes.values())["right"] >= 125


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        print(Counter(outcome(seed, Path(folder) / "table") for seed in range(int(sys.argv[1]))))
