"""The examples in the README and the manual run, on simulated stand-ins for the files they name."""

import re
import shlex
from importlib import import_module
from pathlib import Path

import pytest
import typer
from matplotlib.figure import Figure

import fertjax as fj
from fertjax.cli.app import app
from fertjax.report.drawing import save

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These take minutes, a cluster or published files, so only their options are checked.
NOT_RUN = re.compile(r"--sampler gibbs|--distributed|shared/|\$")


@pytest.fixture(scope="module")
def stand_ins():
    table = fj.example()
    codes = dict(zip(table["population"].unique(), ["ISL", "SWE", "ITA", "USA"], strict=True))
    table = table.assign(Code=table["population"].map(codes), Cohort=table["year"] - table["age"])
    files = {"mine.csv": table.query("Code == 'USA'")[["year", "age", "rate"]].to_csv(index=False)}
    recent = table.query("Code == 'ISL' and year > 2015").rename(columns={"exposure": "women"})
    files["births.csv"] = recent[["year", "age", "births", "women"]].to_csv(index=False)
    for shape, keys in [("RR", {"age": "Age"}), ("VV", {"age": "ARDY", "Cohort": "Cohort"})]:
        for name, column, heading in [
            ("asfr", "rate", "ASFR"),
            ("births", "births", "Total"),
            ("expos", "exposure", "Exposure"),
        ]:
            names = {"Code": "Code", "year": "Year", **keys, column: heading}
            rows = table[list(names)].rename(columns=names).to_csv(sep=" ", index=False)
            title = "Live births" if name == "births" else "Simulated"
            files[f"{name}{shape}.txt"] = f"{title}\nLast modified: 01/01/2021\n{rows}"
    return files


def commands(block):
    for line in block.replace("\\\n", " ").splitlines():
        if found := re.search(r"(?:^|srun \S+ )fertjax ([^>#]*)", line):
            yield shlex.split(found[1]), not NOT_RUN.search(line)


@pytest.mark.filterwarnings("ignore::fertjax.FertjaxWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples(page, stand_ins, cli, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # A report's figures take minutes to draw, and have their own tests.
    for module in ("page", "drawing"):
        monkeypatch.setattr(f"fertjax.report.{module}.draw_sheet", lambda sheet: Figure())
    monkeypatch.setattr("fertjax.report.page.inline_svg", lambda figure, prefix: "")
    monkeypatch.setattr("fertjax.report.drawing.save", lambda _, *file: save(Figure(), *file))
    for name, text in stand_ins.items():
        Path(name).write_text(text)
    namespace = {}
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page.read_text("utf-8"), re.S):
        if language == "python":
            capsys.readouterr()
            exec(compile(block, str(page), "exec"), namespace)
        elif language == "text":
            assert capsys.readouterr().out.split() == block.split()
        for (verb, *words), runs in commands(block) if language in ("sh", "console") else []:
            typer.main.get_command(app).commands[verb].make_context(verb, list(words))
            if runs:
                run = cli(verb, *words)
                assert run.exit_code == 0, run.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_api_page_names_everything_public():
    text = (ROOT / "docs/api.md").read_text("utf-8")
    assert [name for name in fj.__all__ if f"`{name}" not in text] == ["__version__"]
    for verb in typer.main.get_command(app).commands:
        assert f"`{verb}(" in text or f"`fertjax {verb}" in text


def test_each_equation_leads_to_its_function():
    table = (ROOT / "docs/architecture.md").read_text("utf-8").split("## From the papers")[1]
    places = re.findall(r"`(\w+\.[\w.]+)\.(\w+)`", table.split("\n## ")[0])
    assert len(places) > 25
    assert [n for home, n in places if not hasattr(import_module(f"fertjax.{home}"), n)] == []
