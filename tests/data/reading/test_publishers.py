"""Small invented tables in the layouts of the large publishers."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import fertjax as fj

SQUARES = "by calendar year and age (Lexis squares, age in completed years (ACY))"
TRIANGLES = "by calendar year, age and birth cohort (Lexis triangles)"
LABELS = {12: "12-", 55: "55+"}
GROUPS = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
SHARES = [5, 20, 30, 25, 15, 4, 1]


def rate(age):
    return round(0.12 * np.exp(-(((age - 29) / 8) ** 2)), 5)


def hfd(title, header, rows):
    lines = ["   ".join(map(str, row)) for row in rows]
    return "\n".join([title, "Last modified: 01/02/2020", header, *lines]) + "\n"


def test_hfd_pooled_rates_gain_births_from_exposure(write):
    cells = [(code, age) for code in ("BBB", "AAA") for age in range(12, 56)]
    rates = [(code, 2000, LABELS.get(age, age), rate(age)) for code, age in cells]
    women = [(code, 2000, age, 1000 + age) for code, age in cells]
    table = fj.read(
        write("asfrRR.txt", hfd(f"Period fertility rates {SQUARES}", "Code Year Age ASFR", rates)),
        exposure=write("e.txt", hfd(f"Female exposure {SQUARES}", "Code Year Age Exposure", women)),
    )
    assert table["population"].tolist() == ["AAA"] * 44 + ["BBB"] * 44
    assert table["age"].tolist() == [*range(12, 56)] * 2
    assert set(table["width"]) == {1}
    assert_allclose(table["births"], [rate(age) * (1000 + age) for _, age in cells])


def test_exposure_of_another_country_is_refused(write):
    births = hfd(f"Aland, Live births {SQUARES}", "Year Age Total", [(2000, 20, 5)])
    women = hfd(f"Borduria, Female exposure {SQUARES}", "Year Age Exposure", [(2000, 20, 90)])
    for names in (("b.txt", "e.txt"), ("ALDbirthsRR.txt", "BORexposRR.txt")):
        with pytest.raises(fj.InputError, match="exposure does not match"):
            fj.read(write(names[0], births), exposure=write(names[1], women))


@pytest.mark.filterwarnings("ignore:.*holes in their ages")
def test_hfd_age_reached_and_cohorts(read_text):
    rows = [(2000, "12-", "1988+", 0), (2000, 13, 1987, 0.001), (2000, "55+", "1945-", 0)]
    text = hfd("Aland, Rates (vertical parallelograms)", "Year ARDY Cohort ASFR", rows)
    table = read_text(text)
    assert table[["population", "lexis"]].iloc[0].tolist() == ["Aland", "VV"]
    assert table["cohort"].tolist() == [1988, 1987, 1945]
    rows = [(c, a, "." if c == 1951 else rate(a)) for c in (1950, 1951) for a in range(20, 23)]
    text = hfd("Aland, Rates (horizontal parallelograms)", "Cohort Age ASFR", rows)
    table = read_text(text, "ALDasfrVH.txt", years=(1951, 1960))
    assert list(table) == ["population", "lexis", "cohort", "age", "width", "rate"]
    assert table.iloc[0, :3].tolist() == ["ALD", "VH", 1951]
    assert table["rate"].isna().all()


def test_hfd_births_by_order_share_the_exposure(write):
    rows = [(2000, age, 60, 30, 15, 10, 4, 1) for age in range(20, 24)]
    births = write(
        "b.txt", hfd(f"A, Live births {SQUARES}", "Year Age Total B1 B2 B3 B4 B5p", rows)
    )
    women = pd.DataFrame({"year": 2000, "age": range(20, 24), "women": 1000})
    table = fj.read(births, exposure=women)
    expected = {"1": 0.03, "2": 0.015, "3": 0.01, "4": 0.004, "5+": 0.001, "total": 0.06}
    assert table.groupby("order")["rate"].max().to_dict() == expected
    assert set(fj.read(births, order=[1, "5p"])["births"]) == {30, 1}
    with pytest.raises(fj.InputError, match="no order '7'; its orders are 1, 2"):
        fj.read(births, order=7)


@pytest.mark.parametrize(
    ("shape", "keys"),
    [("RR", ["year", "age"]), ("VH", ["cohort", "age"]), ("VV", ["year", "cohort"])],
)
@pytest.mark.parametrize("measure", ["births", "rate"])
def test_triangles_add_up(shape, keys, measure):
    random = np.random.default_rng(1)
    cells = [(y, a, y - a - up) for y in range(2000, 2004) for a in range(20, 40) for up in (0, 1)]
    cells = pd.DataFrame(cells, columns=["year", "age", "cohort"])
    cells["exposure"] = random.uniform(500, 1500, len(cells))
    cells["births"] = random.uniform(20, 90, len(cells))
    cells["rate"] = cells["births"] / cells["exposure"]
    place = ["year", "age", "cohort"]
    table = fj.read(cells[[*place, measure]], exposure=cells[[*place, "exposure"]], lexis=shape)
    pairs = cells.groupby(keys)[["births", "exposure"]].sum(min_count=2).dropna()
    found = table.set_index(keys).loc[pairs.index]
    assert_allclose(found[["births", "exposure"]], pairs)
    assert_allclose(found["rate"], pairs["births"] / pairs["exposure"])
    if shape == "VH":  # Half a parallelogram is not a rate.
        assert table["rate"].count() == len(pairs) < len(table)


@pytest.mark.filterwarnings("ignore:.*their peak after age 45")
def test_open_ages_of_triangles_lose_no_births(read_text):
    rows = [(2000, a, 2000 - a - up, 10) for a in range(13, 55) for up in (0, 1)]
    rows = [(2000, "12-", ".", 3), *rows, (2000, "55+", ".", 5)]
    text = hfd(f"A, Live births {TRIANGLES}", "Year Age Cohort Total", rows)
    for shape in ("RR", "VV"):
        table = read_text(text, lexis=shape)
        assert table["age"].tolist() == list(range(12, 56))
        assert table["births"].sum() == 848


@pytest.mark.parametrize(
    ("header", "row", "named"),
    [
        ("Code Year TFR TFR40", ("A", 2000, 1.5, 1.4), "summary file of total fertility"),
        ("Year MAB MAB1", (2000, 28.1, 26.0), "mean ages"),
        ("Cohort CCF CCF40", (1950, 2.1, 2.0), "completed cohort"),
        ("Year Age CPFR", (2000, 20, 0.1), "cumulative"),
        ("Year Age m1x m2x", (2000, 20, 0.1, 0.2), "conditional on parity"),
        ("Year Age E0x E1x", (2000, 20, 900, 100), "exposure by parity"),
        ("Year Age Exposure", (2000, 20, 900), "holds exposure"),
    ],
)
def test_other_hfd_files_are_named(read_text, header, row, named):
    with pytest.raises(fj.InputError, match=named):
        read_text(hfd("A title", header, [row]))


def eurostat_cells():
    for geo, agedef in (("AA", "COMPLET"), ("AA", "REACH"), ("BB", "COMPLET")):
        yield "TOTAL", agedef, geo, 1.7
        yield from ((f"Y{group}", agedef, geo, 0.04) for group in ["10-14", *GROUPS])
        yield from ((f"Y{a}", agedef, geo, rate(a) if geo == "AA" else None) for a in range(15, 50))
        yield "Y_GE50", agedef, geo, 0.0001


def test_eurostat_tsv_and_sdmx_agree(read_text):
    tsv = "freq,unit,age,agedef,geo\\TIME_PERIOD\t2019 \t2020 \n" + "".join(
        f"A,NR,{age},{agedef},{geo}\t: \t{':' if value is None else value} bp\n"
        for age, agedef, geo, value in eurostat_cells()
    )
    sdmx = "DATAFLOW,LAST UPDATE,freq,unit,age,agedef,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\n"
    sdmx += "".join(
        f"ESTAT:DEMO_FRATE(1.0),01/02/24 23:00:00,A,NR,{age},{agedef},{geo},2020,{value},p\n"
        for age, agedef, geo, value in eurostat_cells()
        if value is not None
    )
    table = read_text(tsv)
    assert_frame_equal(table, read_text(sdmx))
    sizes = table.groupby(["population", "lexis", "year"]).size().to_dict()
    assert sizes == {("AA", "RR", 2020): 37, ("AA", "VV", 2020): 37, ("BB", "RR", 2020): 9}
    assert table.iloc[-1][["age", "width"]].tolist() == [50, 5]
    assert set(read_text(tsv, lexis="VV")["cohort"]) == {2010, 1970, *range(1971, 2006)}


def test_sdmx_with_labels(read_text):
    text = (
        "STRUCTURE,STRUCTURE_ID,freq,Time frequency,age,Age class,agedef,Age definition,geo,"
        "Geopolitical entity (reporting),TIME_PERIOD,Time,OBS_VALUE,Observation value,OBS_FLAG\n"
    ) + "".join(
        f"dataflow,ESTAT:X(1.0),A,Annual,Y{a},{a} years,COMPLET,Age in completed years,"
        f"{geo},2020,,{rate(a)},,\n"
        for geo in ("AA,Aland", "BB,Borduria")
        for a in range(15, 50)
    )
    table = read_text(text, population="Borduria")
    assert set(table["population"]) == {"BB"}
    assert table["rate"].tolist() == [rate(a) for a in range(15, 50)]


def test_a_group_replaces_single_ages_with_gaps(read_text):
    singles = "".join(f"2000,{a},{':' if a == 47 else rate(a)}\n" for a in range(15, 50))
    table = read_text(f"year,age,rate\n{singles}2000,45-49,0.001\n2000,40-44,0.01\n")
    assert table["width"].tolist() == [1] * 30 + [5]


def test_wpp_percentages_by_period(write, caplog):
    places = ["4\tAland", "8\tTwin", "9\tTwin"]
    shares = "country_code\tname\tage\t1950-1955\t1955-1960\t1960-1965\n" + "".join(
        f"{place}\t{group}\t{share}\t{share}\t{share}\n"
        for place in places
        for group, share in zip(GROUPS, SHARES, strict=True)
    )
    levels = "country_code\tname\t1950-1955\t1955-1960\tlast.observed\n"
    levels += "".join(f"{place}\t{n + 2}\t{n + 1.5}\t1958\n" for n, place in enumerate(places))
    shares, levels = write("percentASFR.txt", shares), write("tfr.txt", levels)
    table = fj.read(shares, tfr=levels)
    tfr = table.groupby(["population", "year"])["rate"].sum() * 5
    assert tfr.index.levels[0].tolist() == ["Aland", "Twin (8)", "Twin (9)"]
    assert tfr.index.levels[1].tolist() == [1950, 1955]
    assert_allclose(tfr, [2, 1.5, 3, 2.5, 4, 3.5])
    assert "3 series with no TFR" in caplog.text
    assert set(fj.read(shares, tfr=levels, population=4)["population"]) == {"Aland"}
    with pytest.raises(fj.InputError, match=r"percentages.*--tfr"):
        fj.read(shares)


def test_wpp_csv_with_variants(read_text):
    text = (
        "SortOrder,LocID,Notes,ISO3_code,LocTypeName,ParentID,Location,VarID,Variant,Time,"
        "MidPeriod,AgeGrp,AgeGrpStart,AgeGrpSpan,ASFR,PASFR,Births\n"
    ) + "".join(
        f"1,516,,NAM,Country/Area,913,Namibia,{variant},2030,2030.5,{group},{group[:2]},5,"
        f"{share * 4.001:.3f},{share},{share / 8:.3f}\n"
        for variant in ("2,Medium", "3,High")
        for group, share in zip(GROUPS, SHARES, strict=True)
    )
    table = read_text(text)
    assert table["population"].unique().tolist() == ["Namibia / High", "Namibia / Medium"]
    assert_allclose(table["rate"][:7], np.array(SHARES) * 0.004001)
    assert_allclose(table["births"][:7], np.array(SHARES) * 125)


def test_fertility_collection(read_text):
    rows = [(14, -99), *((age, 1) for age in range(15, 50)), (50, 99)]
    text = "Country,Region,Urban,Year1,Year2,Age,AgeInt,AgeDef,ASFR,CPFR,RefCode,Note\n" + "".join(
        f"ALD,0,0,2000,2000,{age},{width},ARDY,{rate(age)},{age / 30:.4f},{source},.\n"
        for source in ("ALD_01", "ALD_02")
        for age, width in rows
    )
    table = read_text(text)
    assert table.groupby("population")["age"].agg(list).tolist() == [list(range(14, 51))] * 2
    assert set(table["lexis"]) == {"VV"}


def test_indicators_in_one_column(read_text):
    labels = ["Crude birth rate", "Total fertility rate per 1,000 females"]
    labels += [
        f"Age-specific fertility rate, females {g.replace('-', ' to ')} years" for g in GROUPS
    ]
    text = '"REF_DATE","GEO","DGUID","Characteristics","UOM","VECTOR","VALUE","STATUS"\n' + "".join(
        f'"2020","{geo}, residence","2016A{geo}","{label}","Rate","v{geo}{n}","{value}",""\n'
        for geo in "AB"
        for n, (label, value) in enumerate(zip(labels, [9.4, 2000, *SHARES], strict=True))
    )
    table = read_text(text, per=250)
    assert table["population"].nunique() == 2
    assert_allclose(table["rate"], np.tile(SHARES, 2) / 250)


def test_orders_in_a_column(read_text):
    text = "Provincias;Orden de nacimiento;Edad;Periodo;Total\n" + "".join(
        f"02 Albacete;{order};{age} años;2020;{rate(age) * scale:.2f}\n".replace(".", ",")
        for order, scale in (("Todos", 1000), ("Primero", 500), ("Cuarto y más", 30))
        for age in range(15, 50)
    )
    table = read_text(text)
    assert table["order"].unique().tolist() == ["1", "4+", "total"]
    assert_allclose(table["rate"][70:], [rate(age) for age in range(15, 50)])
