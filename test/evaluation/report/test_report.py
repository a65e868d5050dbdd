import json
from html.parser import HTMLParser

import numpy as np

from attitude_estimation.cli import console
from attitude_estimation.evaluation.report import Finding, Report, Table, plots, write_summary
from attitude_estimation.settings import load_settings

MARKUP = '"><script>alert(1)</script><img src=x> {{ 7*7 }} [bold]x[/red] $\\nope{$ :smile:'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def test_markup_stays_text_everywhere_on_the_page(tmp_path):
    report = Report(MARKUP, MARKUP + "\udcff", [Finding("note", MARKUP, MARKUP)])
    report.section(MARKUP, MARKUP)
    report.code(MARKUP)
    report.table(Table(MARKUP, [MARKUP], [[MARKUP]], MARKUP))
    with report.figure(MARKUP, x_label=MARKUP) as (axes,):
        plots.line(axes, [0, 1], [0, 1], label=MARKUP)
    page = Page(report.write(tmp_path))
    assert page.text.count(MARKUP) == 14
    assert "script" not in [tag for tag, _ in page.tags]
    addresses = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(address.startswith(("data:", "#")) for address in addresses)


def test_page_stays_under_five_megabytes_and_says_what_it_left_out(tmp_path):
    report = Report("<" * 10**6, findings=[Finding("note", f"{i}" + '"' * 9999) for i in range(99)])
    for _ in range(8):
        report.table(Table("", ["a"], [["<" * 300]] * 10_000))
    report.findings.append(Finding("problem", "The worst comes first."))
    report.table(Table("", ["a"] * 9, [["<" * 2000] * 9] * 400))
    path = report.write(tmp_path)
    assert path.stat().st_size < 5_000_000
    assert "left out" in Page(path).text
    assert "The worst comes first." in Page(path).text


def test_thinning_keeps_a_single_peak():
    y = np.zeros(1_000_000)
    y[123_457] = 9.0
    with plots.canvas(1, 1, "", True) as figure:
        plots.line(figure.axes[0], np.arange(len(y)), y)
        drawn = figure.axes[0].lines[0].get_ydata()
    assert len(drawn) <= 3000
    assert drawn.max() == 9.0


def test_summary_is_strict_json(tmp_path):
    figures = {"rms": np.array([1.5, np.nan]), "count": np.int64(3), "worst": float("inf")}
    path = write_summary(tmp_path, "replay", load_settings(None, {"filter": "ukf"}), figures)
    summary = json.loads(path.read_text())
    assert (summary["format"], summary["settings"]["filter"]) == (1, "ukf")
    assert (summary["rms"], summary["count"], summary["worst"]) == ([1.5, None], 3, None)


def test_markup_and_escape_codes_stay_text_in_the_terminal(capsys):
    console.table(Table(MARKUP, [MARKUP], [[MARKUP + "\x1b[2J"]], MARKUP))
    console.findings([Finding("problem", MARKUP, MARKUP)])
    with console.progress(MARKUP, 1) as bar:
        bar.advance()
    shown = capsys.readouterr().out
    assert shown.count(MARKUP) == 6
    assert "\x1b" not in shown


def test_a_logarithmic_axis_has_plain_numbers():
    with plots.canvas(2, 1, "", True) as figure:
        for axes, values in zip(figure.axes, ([0.01, 100], [2, 5]), strict=True):
            axes.semilogy(values)
        plots.to_png(figure)
        wide, narrow = (
            [t.get_text() for t in a.get_yticklabels(which="both")] for a in figure.axes
        )
    assert "0.1" in wide
    assert "3" in narrow
