import csv
import html
import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from markdown_it import MarkdownIt
from matplotlib.text import Text
from scipy import special
from support.rendering import opened, typeset
from support.studies import run, study

import mcstudy
from mcstudy import Math, Measure, Published, Table
from mcstudy.report.tables import FORMATS
from mcstudy.study.plot import REPLICATION_KINDS, SUMMARY_KINDS

LABELS = ["a_b & 50%", "<b>x</b>", "a|b", "[bold]", "$5", "$5 or $6", "=1+1", "ν = 8", r"\input{x}"]


def z_test(x):
    z = x.sum() / len(x) ** 0.5
    return {"estimate": x.mean(), "se": len(x) ** -0.5, "pvalue": special.ndtr(-z), "path": x[:4].cumsum()}


@pytest.fixture(scope="module")
def labelled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("labelled")
    table = Table("t", ["mean"], title="<i>A & B</i> 100%", rows=["label"], headings={"label": "#1 {x}"}, note="~ ^ _")
    experiment = study(
        grid={"label": LABELS}, dgp=lambda rng: rng.normal(-3), methods={"@m": lambda x: x}, tables=[table]
    )
    run(experiment, folder)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tests")
    published = Published([{"n": 5, "shift": 0, "method": "z", "value": 0.05}])
    experiment = study(
        grid={"n": [5, 20], "shift": [0.0, 0.3, 0.6]},
        dgp=lambda rng, n, shift: mcstudy.Sample(rng.normal(shift, 1, n), shift),
        methods={"z": z_test, "liberal": lambda x: z_test(2 * x)},
        dims={"path": ["time"]},
        tables=[Table("t", ["rejection"], digits=3, headings={"shift": Math(r"\mu", "mu")}, published=published)],
        replications=300,
    )
    run(experiment, folder)
    return folder


def test_labels_stay_text_in_the_terminal_and_markdown(labelled):
    table = mcstudy.table(labelled)
    page = MarkdownIt("commonmark").enable("table").render(table.render("markdown"))
    cells = [html.unescape(cell) for cell in re.findall(r"<td[^>]*>([^<]*)</td>", page)]
    assert cells[::2] == LABELS
    assert all(label in table.render() for label in LABELS)


def test_labels_stay_text_in_latex(labelled, tmp_path):
    text = typeset(mcstudy.table(labelled).render("latex-document"), tmp_path)
    for label in [*LABELS, "<i>A & B</i> 100%", "#1 {x}"]:
        assert label.replace(" ", "") in text.replace(" ", "")


def test_labels_stay_text_in_the_report(labelled):
    with opened(mcstudy.write_report(labelled)) as page:
        assert page.locator("th[scope=row]").all_inner_texts() == LABELS
        assert page.locator("i, th b").count() == 0


def test_labels_stay_text_in_plots(labelled):
    figure = mcstudy.plot(labelled, "lollipop", x="label")
    figure.savefig(io.BytesIO(), format="pdf")
    drawn = [text._preprocess_math(text.get_text()) for text in figure.findobj(Text)]
    assert all((label, False) in drawn for label in LABELS)


def test_a_spreadsheet_runs_no_label_and_negative_numbers_stay_numbers(labelled, tmp_path):
    texts = [mcstudy.table(labelled).render("csv"), *(path.read_text() for path in mcstudy.export(labelled, tmp_path))]
    for text in texts:
        rows = list(csv.DictReader(io.StringIO(text)))
        assert list(dict.fromkeys(row["label"] for row in rows)) == [x.replace("=1", "'=1") for x in LABELS]
        assert rows[0]["method"] == "'@m" and float(rows[0].get("value") or rows[0]["estimate"]) < 0


@pytest.mark.parametrize("format", FORMATS)
def test_a_failed_cell_is_missing_and_never_zero(format, tmp_path):
    method = {"test": lambda x, n: {"pvalue": 1 / (n - 5) * 1e-3}}
    table = mcstudy.table(run(study(methods=method), tmp_path), digits=3)
    assert np.isnan(table.to_pandas().value[0]) and table.to_pandas()["n.1"][0] == 0
    shown = mcstudy.table(tmp_path, digits=3, errors=False).render(format)
    assert ",,,0\n" in shown if format == "csv" else "1.000" in shown and "0.000" not in shown


def test_any_level_afterwards_and_marked_sizes(folder, cli):
    pvalues = xr.load_dataset(folder / "cube.nc").pvalue
    printed = pd.read_csv(io.StringIO(cli("table", folder, "--level", "0.2", "--format", "csv")))
    np.testing.assert_allclose(printed.value, (pvalues <= 0.2).mean("replication").values.ravel())
    marked = cli("table", folder, "--sizes", "shift=0", "--no-errors", "--rows", "method,n", "--columns", "shift")
    assert [bool(re.search(r"\d\*", line)) for line in marked.splitlines() if re.search(r"0\.\d{3} ", line)][:4] == [
        0,
        0,
        1,
        1,
    ]


def test_a_wide_table_fits_the_terminal_and_the_page(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    table = mcstudy.table(folder, level=[0.01, 0.05, 0.1], columns=["method", "shift", "level"], rows=["n"])
    for text in (table.render(), typeset(table.render("latex-document"), tmp_path)):
        assert all(f"{value:.3f}" in text for value in table.to_pandas().value)
    assert max(map(len, table.render().splitlines())) <= 80


@pytest.mark.parametrize("width", [375, 1100])
def test_the_report_shows_the_numbers_of_the_csv_offline(folder, width):
    rows = pd.read_csv(io.StringIO(mcstudy.table(folder).render("csv")))
    with opened(mcstudy.write_report(folder), width) as page:
        cells = page.locator("figure").first.locator("td").all_inner_texts()
        assert sorted(cells) == sorted(f"{row.value:.3f} ({row.mcse:.3f})" for row in rows.itertuples())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("document.images.length > 2 && [...document.images].every(i => i.naturalWidth > 0)")
        assert page.locator("math").count()


def test_a_run_in_progress_is_reported_as_partial(tmp_path):
    run(study(), tmp_path, shard="1/2")
    assert 'class="partial"' in mcstudy.write_report(tmp_path).read_text()


SETTINGS = {"size-power": {"null": {"shift": 0}}, "fan": {"of": "path", "x": "time"}}


@pytest.mark.parametrize("kind", [*SUMMARY_KINDS, *REPLICATION_KINDS])
def test_every_kind_of_plot_draws(folder, kind):
    figure = mcstudy.plot(folder, kind, **SETTINGS.get(kind, {}))
    figure.pages[-1].savefig(io.BytesIO(), format="pdf", dpi=30)
    assert any(axes.has_data() for axes in figure.axes)


def test_a_power_curve_shows_the_tables_values(folder):
    rows = mcstudy.table(folder, where={"n": 5, "method": "z"}).to_pandas()
    figure = mcstudy.plot(folder, "curve", x="shift", where={"n": 5, "method": "z"}, measures=[Measure("rejection")])
    assert list(zip(rows["shift"], rows.value, strict=True)) in [
        list(map(tuple, x.get_xydata())) for x in figure.axes[0].lines
    ]


@pytest.mark.parametrize(("suffix", "start"), [("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")])
def test_plots_from_the_command_line(folder, cli, tmp_path, suffix, start):
    cli("plot", folder, "--plot", "pvalue", "--where", "shift=0", "--out", f"p.{suffix}")
    assert (tmp_path / f"p.{suffix}").read_bytes().startswith(start)


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_exports_hold_the_cube(folder, format, tmp_path):
    read = {"csv": pd.read_csv, "parquet": pd.read_parquet}[format]
    frames = {path.stem: read(path) for path in mcstudy.export(folder, tmp_path, format=format)}
    cube = xr.load_dataset(folder / "cube.nc")
    for file, name in (("replications", "pvalue"), ("replications-time", "path")):
        pd.testing.assert_frame_equal(
            frames[file][[*cube[name].dims, name]],
            cube[name].to_dataframe().reset_index(),
            check_dtype=False,
            rtol=1e-12,
        )
    np.testing.assert_allclose(frames["table-t"].value, mcstudy.table(folder).to_pandas().value, rtol=1e-12)
