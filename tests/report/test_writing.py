"""The page, the figure files and their commands."""

import http.server
import json
import os
import re
import shutil
import subprocess
import threading
from dataclasses import replace
from html import escape, unescape
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image

import fertjax as fj
from fertjax import report
from fertjax.report import drawing, lettering, writing


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(self.texts)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, data):
        self.texts.append(data)

    def values(self, *names):
        return [value for name, value in self.attributes if name in names]


def test_the_page_is_whole_in_itself(page):
    parsed, source = Page(page), page.read_text(encoding="utf-8")
    assert not {"script", "iframe", "object", "img"} & set(parsed.tags)
    assert not re.search(r"https?:|@import|url\((?!#)", source)
    links = parsed.values("href", "xlink:href", "src")
    assert all(link.startswith(("#", "data:")) for link in links)
    ids = parsed.values("id")
    assert len(ids) == len(set(ids))
    inner = {link[1:] for link in links if link[0] == "#"} | set(re.findall(r"url\(#(\w+)", source))
    assert inner <= set(ids)


def test_findings_and_warnings_come_first_and_are_true(page, fits, forecast, backtest):
    source = unescape(page.read_text(encoding="utf-8"))
    marks = ['id="findings"', 'id="warnings"', "<svg", "<table", 'id="settings"', 'id="cite"']
    places = [source.index(mark) for mark in marks]
    assert places == sorted(places)
    opening = source[: places[2]]
    assert fits.warnings and all(warning in opening for warning in fits.warnings)
    assert "30 schedules: 5 populations, 2010 to 2015. Of 60 fits, 46 are usable." in opening
    assert f"Overall {fits.ranking['model'][0]} fits best" in opening
    young = forecast.cohorts.query("cohort == 1980")
    assert f"to {young['cfr'].max():.2f} ({young['population'][young['cfr'].idxmax()]})" in opening
    best = backtest.summary.query("ages == 'all'").sort_values("mape").iloc[0]
    assert f"The mean error of {best['method']} was {best['mape']:.1f}%" in opening
    assert "Hadwiger (1940)" in source[places[-1] :] and "Griggio" in source[places[-1] :]


HARNESS = b"""<iframe src="/report.html" style="width: 360px" onload="
const page = contentDocument, all = (query) => [...page.querySelectorAll(query)];
const narrow = page.documentElement.scrollWidth <= page.documentElement.clientWidth;
style.width = '1100px';
const sticksOut = (text) => {
  const a = text.getBoundingClientRect(), b = text.ownerSVGElement.getBoundingClientRect();
  return Math.max(b.left - a.left, a.right - b.right, b.top - a.top, a.bottom - b.bottom) > 3;
};
document.querySelector('pre').textContent = JSON.stringify({
  narrow, title: page.title, scripts: page.scripts.length,
  heights: all('svg').map((svg) => svg.getBoundingClientRect().height),
  drawn: all('.sheet text').map((text) => text.textContent),
  clipped: all('.sheet text').filter(sticksOut).map((text) => text.textContent),
  cards: all('.sketch b').map((name) => name.textContent),
})"></iframe><pre></pre>"""


def test_the_page_in_a_browser(page, labels, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser:
        pytest.skip("chromium is not on PATH")
    asked = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            asked.append(self.path)
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            self.wfile.write(page.read_bytes() if self.path == "/report.html" else HARNESS)

        def log_message(self, *_):
            pass

    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-proxy-server",
        "--dump-dom",
    ]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}/"
        try:
            command = [browser, *flags, f"--user-data-dir={tmp_path}", address]
            dom = subprocess.run(command, capture_output=True, check=True, timeout=180).stdout
        finally:
            server.shutdown()
    seen = json.loads(unescape(re.search("<pre>(.*)</pre>", dom.decode(), re.DOTALL)[1]))
    assert set(asked) - {"/favicon.ico"} == {"/", "/report.html"}
    assert seen["scripts"] == 0 and seen["title"].startswith("Fitted curves, posteriors")
    assert set(labels) <= set(seen["cards"]) and set(labels) <= set(seen["drawn"])
    assert len(seen["heights"]) > 25 and min(seen["heights"]) > 80
    assert seen["narrow"] and seen["clipped"] == []


def test_a_whole_database_stays_small(forecast, tmp_path):
    def copied(rows):
        return pd.concat([rows.assign(population=rows["population"] + f" {n}") for n in range(75)])

    tables = ("cohorts", "rates", "differences")
    many = replace(forecast, **{name: copied(getattr(forecast, name)) for name in tables})
    path = report.write_report(many, tmp_path / "report.html", title="<b>All</b>")
    parsed = Page(path)
    assert parsed.values("class").count("sketch") == 300 and "<b>All</b>" in parsed.texts
    assert parsed.values("class").count("sheet") == 5 and path.stat().st_size < 1_500_000
    assert "300 populations" in parsed.text and "--population NAME" in parsed.text


def test_results_with_nothing_usable_still_get_a_page(recent, quietly, tmp_path):
    zeros = recent.query("population == 'West' and year == 2012")
    results = [quietly(fj.fit, zeros, ["hadwiger", "gompertz"]), quietly(fj.sample, zeros)]
    text = Page(report.write_report(results, tmp_path / "report.html")).text
    assert "No curve: all_zero" in text and "No posterior" in text and "nan" not in text.split()


def test_birth_orders_are_told_apart_and_the_total_leads(recent, tmp_path):
    west = recent.query("population == 'West' and year == 2010")[["year", "age", "rate"]]
    shares = {"1": 0.5, "2": 0.3, "3+": 0.2, "total": 1}
    orders = pd.concat([west.assign(order=k, rate=west["rate"] * v) for k, v in shares.items()])
    fits = fj.fit(orders, "gompertz")
    text = Page(report.write_report(fits, tmp_path / "report.html")).text
    assert "1 population by birth order" in text and "In full: unnamed order total" in text
    assert f"the fitted TFR is {fits.summary['tfr'].max():.2f}" in text


def test_figure_files_keep_labels_as_text_and_stay_in_their_folder(forecast, labels, tmp_path):
    with matplotlib.rc_context({"text.usetex": True, "svg.fonttype": "path"}):
        before = repr(dict.items(matplotlib.rcParams))
        files = report.write_figures(forecast, tmp_path, "svg", population=labels[1:3])
        assert repr(dict.items(matplotlib.rcParams)) == before
    assert sorted(files) == sorted(tmp_path.iterdir()) and len(files) == 9
    drawn = {text for file in files for text in ElementTree.parse(file).getroot().itertext()}
    assert set(labels) <= drawn and f"{labels[1]}, as of 2010" in drawn


def test_names_that_look_alike_get_a_file_each():
    taken = {}
    names = [writing._unused(writing._safe(each), "png", taken) for each in ("a/b", "A b", "..")]
    assert names == ["a-b.png", "A-b-2.png", "population.png"]


def test_letters_without_a_font_give_one_plain_warning(backtest, tmp_path):
    name = "\U000f0001\x01"
    assert lettering.has_font("Ελλάδα Россия") and not lettering.has_font(name)
    odd = replace(backtest, errors=backtest.errors.assign(population=name))
    with pytest.warns(fj.FertjaxWarning, match="No installed font") as caught:
        report.write_figures(odd, tmp_path, "png")
    assert len(caught) == 1
    ElementTree.parse(report.write_figures(odd, tmp_path, "svg")[0])


@pytest.mark.parametrize(
    ("format", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?x")]
)
def test_the_same_result_gives_the_same_bytes(backtest, format, start, tmp_path):
    first, second = (report.write_figures(backtest, tmp_path / each, format)[0] for each in "ab")
    assert first.read_bytes().startswith(start) and first.read_bytes() == second.read_bytes()


def test_files_appear_whole_and_only_on_the_leading_host(backtest, tmp_path, monkeypatch):
    def second_fails(figure, target, format, save=drawing.save):
        if "-2" in str(target) or format == "svg":
            raise OSError(28, "No space left on device")
        save(figure, target, format)

    (tmp_path / "report.html").write_text("old")
    monkeypatch.setattr(drawing, "save", second_fails)
    with pytest.raises(fj.InputError, match="No space left"):
        report.write_figures([backtest, backtest], tmp_path)
    with pytest.raises(fj.InputError, match="No space left"):
        report.write_report(backtest, tmp_path / "report.html")
    monkeypatch.setattr(writing, "leads", lambda: False)
    report.write_report(backtest, tmp_path / "other.html")
    assert report.write_figures(backtest, tmp_path / "other") == []
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize("format", ["png", "pdf", "svg"])
def test_only_our_own_outdated_figures_are_removed(fits, format, tmp_path, monkeypatch):
    def write(result, stems, format=format):
        figures = [(stem, Figure((1, 1))) for stem in stems]
        monkeypatch.setattr(writing, "_figures", lambda _: figures)
        return report.write_figures(result, tmp_path, format, population="West")

    def left():
        return {file.name.removesuffix(f".{format}") for file in tmp_path.iterdir()}

    monkeypatch.setattr(writing, "describe", lambda *_: [None])
    old, edited, _ = write(fits, ["old", "edited", "both"])
    write(fj.Prior.shipped(), ["weights"])
    shutil.copy(old, old.with_stem("fits-copy"))
    edited.write_bytes(edited.read_bytes() + b" ")
    Figure((1, 1)).savefig(old.with_stem("fits-mine"))
    old.with_stem("fits-folder").mkdir()
    others = {"prior-weights", "fits-copy", "fits-edited", "fits-mine", "fits-folder"}

    (twin,) = write(fits, ["both"], "pdf" if format == "svg" else "svg")
    write(fits, ["both", "new"])
    assert left() == others | {"fits-both", "fits-new", twin.name}
    (new,) = write(replace(fits, data=fits.data.assign(rate=0.1)), ["new"])
    assert left() == others | {"fits-new"}
    if format == "png":
        with Image.open(new) as image:
            image.verify()


def test_bad_requests_are_named(backtest, tmp_path):
    for call, words in [
        (lambda: report.write_figures(backtest, tmp_path, "gif"), "choose from png, svg, pdf"),
        (lambda: report.write_report(backtest, tmp_path), "is a folder"),
        (lambda: report.write_report(backtest.summary, tmp_path / "a"), "got DataFrame"),
        (lambda: report.write_report([], tmp_path / "a"), "got list"),
        (lambda: report.write_report(backtest, tmp_path / "a", population="East"), "'East'"),
    ]:
        with pytest.raises(fj.InputError, match=words):
            call()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("words", "figure"),
    [
        ("fit --model gompertz --years 2010:2010", "fits-West-curves.svg"),
        ("sample --years 2010:2010", "posterior-West-traces.svg"),
        ("forecast --year 2010 --method blend --level 0.5", "forecast-West-lexis.svg"),
        ("backtest --year 1990 --method freeze_rates", "backtest-scores.svg"),
    ],
)
def test_commands_write_a_report_and_figures(cli, table, words, figure, tmp_path, monkeypatch):
    # The files hold the same figures as the page.
    monkeypatch.setattr("fertjax.report.page.draw_sheet", lambda sheet: Figure())
    table.query("population == 'West'").to_csv(tmp_path / "in.csv", index=False)
    run = cli(
        *words.split(), tmp_path / "in.csv", "--report", "--figures", "svg", "--out", tmp_path
    )
    assert run.exit_code == 0 and "report.html" in run.stderr
    assert "Findings" in Page(tmp_path / "report.html").texts
    assert (tmp_path / "figures" / figure).exists()


def test_the_report_command_takes_all_that_a_folder_holds(cli, backtest, labels, tmp_path):
    backtest.save(tmp_path)
    fj.Prior.shipped().save(tmp_path / "prior.json")
    assert cli("report", tmp_path, "--population", labels[0], "--figures", "svg").exit_code == 0
    source = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Backtest and forecasting prior" in source and f"In full: {escape(labels[0])}" in source
    assert len(list((tmp_path / "figures").iterdir())) == 3
    refused = cli("report", tmp_path / "figures")
    assert refused.exit_code == 2 and "holds no saved result" in refused.stderr
