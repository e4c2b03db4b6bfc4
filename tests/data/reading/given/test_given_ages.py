"""Ages that only their company or the user can tell, and options for a file of exposure."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fertjax as fj
from fertjax.cli.source import Source

AGES = list(range(15, 50, 5))
GROUPS = [f"{age}-{age + 4}" for age in AGES]
PER_1000 = [21.4, 72.5, 108.3, 96.1, 47.2, 10.6, 0.9]


def down(labels, header="year\tage\trate", row="2020\t{}\t{}"):
    return "\n".join([header, *map(row.format, labels, PER_1000)]) + "\n"


def across(labels):
    return "\t".join(["year", *labels]) + "\n" + "\t".join(map(str, [2020, *PER_1000]))


def check(table):
    assert list(table["age"]) == AGES
    assert set(table["width"]) == {5}
    assert_allclose(table["rate"], np.array(PER_1000) / 1000)


@pytest.mark.parametrize("layout", [down, across])
@pytest.mark.parametrize(
    "form", ["{a} tot {c} jaar", "ALT0{a}B{c}", "0{n}_{a}_{b}", "{a}-{b}.99", "{a}<=x<{c}", "{a}-"]
)
def test_groups_in_any_wording_are_known_by_their_run(read_text, layout, form):
    labels = [form.format(n=n, a=a, b=a + 4, c=a + 5) for n, a in enumerate(AGES, 1)]
    check(read_text(layout(labels)))


@pytest.mark.parametrize("layout", [down, across])
@pytest.mark.parametrize(
    "ends", [("alle 20", "45 ja yli"), ("X.20", "X45."), ("-20", "Y45-MAX"), ("19 i mniej", "o45")]
)
def test_open_groups_are_known_by_their_place(read_text, layout, ends):
    check(read_text(layout([ends[0], *GROUPS[1:-1], ends[1]])))


@pytest.mark.parametrize("first", [1, 8])
def test_coded_ages_are_refused_with_advice_that_works(read_text, first):
    text = down(range(first, first + 7))
    with pytest.raises(fj.InputError, match="seem to be codes") as refusal:
        read_text(text)
    check(read_text(text, age_rows=re.search(r"--age-rows (\S+)", str(refusal.value))[1]))


def test_labels_and_unlabelled_rows_get_their_ages(read_text):
    check(read_text(down(["Oct-14", *GROUPS[1:]]), age_rows={"Oct-14": "15-19"}))
    coded = down(range(1, 8), "year\tg\trate")
    check(read_text(coded, age_rows="1:7=15-49", columns={"age": "g"}))
    unlabelled = down(GROUPS, "year,rate", "2020,{1}")
    check(read_text(unlabelled, age_rows="15-49/5"))
    check(read_text("\n".join(map(str, PER_1000)), age_rows="15-49/5", header="none"))
    with pytest.raises(fj.InputError, match="no multiple of the 35 ages"):
        read_text(unlabelled, age_rows="15-49")
    with pytest.raises(fj.InputError, match="has no age 'old'"):
        read_text(down(GROUPS), age_rows="old=45-49")


def test_a_rate_from_age_zero_is_doubted(read_text):
    text = down(["0-19", *GROUPS[1:]])
    with pytest.warns(fj.FertjaxWarning, match="childhood included"):
        read_text(text)
    check(read_text(text, age_rows="0-19=15-19"))


def test_an_awkward_exposure_file_has_options_of_its_own(write):
    rows = [f"2020,{age},{round(rate * 10)}" for age, rate in zip(GROUPS, PER_1000, strict=True)]
    births = write("births.csv", "\n".join(["year,age,births", *rows]))
    lines = [
        "t,who,a,b,c,d,e,f,g",
        "2020,all," + "20000," * 6 + "20000",
        "2020,she" + ",10000" * 7,
    ]
    women = write("women.csv", "\n".join(lines))
    with pytest.raises(fj.InputError, match="--exposure-option"):
        fj.read(births, exposure=women)
    options = ["age-columns=C:I=15-49", "where=who=she", "column=year=1"]
    check(Source(births, exposure=women, exposure_option=options).read())
    with pytest.raises(fj.InputError, match="exposure option"):
        fj.read(births, exposure=women, exposure_options={"cell": "A1:B2"})
