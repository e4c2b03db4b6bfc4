"""Tables that are tidy already, users' own frames, and the commands."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import fertjax as fj
from fertjax.data.read import as_table


@pytest.fixture
def table():
    return as_table(fj.example(), years="2000:2002")


def test_example_is_seeded_labelled_and_plausible():
    example = fj.example()
    assert_frame_equal(example, fj.example(seed=0))
    assert_frame_equal(example, as_table(example))
    assert not example["births"].equals(fj.example(seed=1)["births"])
    assert example["population"].str.startswith("Simulated").all()
    assert example.groupby(["population", "year"])["rate"].sum().between(1.1, 4.2).all()


def test_a_tidy_table_is_sorted_but_not_changed_or_announced(table, caplog):
    table.loc[:34, "rate"] *= 1000
    table.loc[[40, 80, 120], "rate"] = [-1, np.inf, np.nan]
    table.loc[140:174, ["rate", "exposure"]] = np.nan, 0
    shuffled = table.sample(frac=1, random_state=0)
    before = shuffled.copy()
    for edited in (
        shuffled,
        shuffled.assign(remark="mine"),
        shuffled.astype({"population": "category", "year": "int32", "age": float}),
        shuffled.set_index(["population", "year"]),
    ):
        assert_frame_equal(as_table(edited), table, check_exact=True)
    assert_frame_equal(shuffled, before)
    assert not caplog.text


def test_odd_series_do_not_change_the_scale_of_the_rest(table):
    frame = table[["population", "year", "age", "rate"]].copy()
    frame.loc[:34, "rate"] = 0
    frame.loc[35:69, "rate"] = np.nan
    frame.loc[[80, 120, 150], "rate"] = [-0.1, np.inf, 1e6]
    with pytest.warns(fj.FertjaxWarning, match="1 negative value|1 of 12 series have a TFR above"):
        assert as_table(frame)["rate"].equals(frame["rate"])


def test_duplicates_in_a_tidy_table_are_refused_unless_a_key_splits_them(table):
    with pytest.raises(fj.InputError, match=r"row 420: .*age 18 is a duplicate of row 3"):
        as_table(pd.concat([table, table[3:4]], ignore_index=True))
    both = as_table(pd.concat([table.assign(area="town"), table.assign(area="country")]))
    assert both["population"][0] == "Simulated Island / country"


def test_frames_with_few_columns(table):
    one = table[:35]
    assert as_table(one[["age", "rate"]]).iloc[0, :3].tolist() == ["unnamed", "RR", 0]
    assert as_table(one[["age", "rate"]].assign(cohort=1950))["lexis"][0] == "VH"
    reached = one[["year", "age", "rate"]].assign(cohort=one["year"] - one["age"])
    assert as_table(reached)["lexis"][0] == "VV"
    assert_frame_equal(as_table(reached.drop(columns="age")), as_table(reached))
    assert as_table(one[["age", "births"]])["rate"].isna().all()
    assert as_table(one[["age", "births", "exposure"]])["rate"].equals(one["rate"])


def test_exposure_added_to_a_tidy_table_completes_it(table):
    assert_frame_equal(as_table(table.assign(rate=np.nan)), table)
    assert_frame_equal(as_table(table.drop(columns="births")), table)


def test_selection(table):
    picked = as_table(table, population=["Simulated West", "simulated north"], years=(2001, None))
    assert picked.groupby("population")["year"].min().to_dict() == {
        "Simulated North": 2001,
        "Simulated West": 2001,
    }
    with pytest.raises(fj.InputError, match="'Mars'; it has Simulated Island, Simulated North"):
        as_table(table, population="Mars")


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.assign(rate=np.nan).drop(columns="exposure"),
        lambda t: t.assign(rate=t["rate"] * 1000),
        lambda t: t.assign(lexis="VV"),
        lambda t: t.assign(lexis="VH").rename(columns={"year": "cohort"}),
        lambda t: t.assign(year=t["year"] - 2000),
        lambda t: t[t["age"] % 5 == 0],
        lambda t: pd.concat([t, t.assign(lexis="VV")]),
        lambda t: pd.concat([t.assign(order="5+"), t.assign(order="total")]),
    ],
)
def test_our_csv_reads_back_unchanged(cli, tmp_path, table, change):
    names = dict(
        zip(table["population"].unique(), ["=1+1", '-north, "é"', "'@x", "NA"], strict=True)
    )
    table = as_table(change(table.assign(population=table["population"].map(names))))
    table.to_parquet(tmp_path / "in.parquet")
    printed = cli("read", tmp_path / "in.parquet").stdout
    assert not any(line.lstrip('"').startswith(tuple("=+-@")) for line in printed.splitlines())
    (tmp_path / "out.csv").write_text(printed, encoding="utf-8")
    assert_frame_equal(fj.read(tmp_path / "out.csv"), table, check_exact=True)


def test_read_gives_an_account(cli, write):
    text = "Title\nJaar;Leeftijd;n1;n2\n2000;<30;60,5;1\n2000;30+;70,5;2\n2000;Total;65,0;3\n"
    path = write("x.csv", text)
    result = cli("read", path, "--column", "rate=n1", "--per", 1000)
    assert result.stdout.splitlines()[1] == "x,RR,2000,15,15,0.0605"
    for fact in ("header at line 2", "per 1,000", "1 row of totals", "completed age", "'n2'"):
        assert fact in result.stderr
    assert cli("read", path, "--column", "rate=n1", "--per", 1000, "--quiet").stderr == ""
    assert cli("read", path, "--column", "rate").exit_code == 2
    assert cli("read", path, "--column", "rate=n1", "--out", path).exit_code == 2
    assert path.read_text() == text


def test_reading_imports_no_jax(write):
    path = write("x.csv", "age,rate\n20-24,0.1\n25-29,0.2\n")
    code = f"import sys, fertjax as fj; fj.graduate({str(path)!r}); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_that_cannot_be_written_gives_no_traceback(write):
    path = write("rates.csv", "year,age,rate\n2000,20,0.1\n")
    command = [sys.executable, "-c", "from fertjax.cli.app import main; main()", "read", "-q", path]
    with Path("/dev/full").open("w") as full:
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: standard output: cannot be written")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as piped:
        piped.stdout.close()
        assert piped.stderr.read() == b""
