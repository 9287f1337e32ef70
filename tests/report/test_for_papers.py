"""Tables and figures that need no editing by hand."""

import io
import itertools
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text
from support.rendering import typeset, word_boxes
from support.studies import run, study

import mcstudy
from mcstudy import InputError, Math, Measure, Sample, Table

MEASURES = [
    Measure("rejection", percent=True, digits=1, label="Rejected"),
    Measure("mean", label=Math(r"\text{Mean }\hat\theta", "Mean theta")),
]
TABLE = Table(
    "1",
    MEASURES,
    title="Sizes & means",
    panels=["method"],
    rows=["scale", "n"],
    columns=["measure"],
    labels={"method": {"a": "First_one"}},
)


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    def fit(x):
        return {"estimate": x[0], "se": abs(x[1]), "pvalue": 0.01 if x[2] > 0 else 0.5}

    experiment = study(
        grid={"n": [25, 50, 1000, 1025], "scale": [0.001, 1, 500]},
        dgp=lambda rng, scale: Sample(rng.normal(0, scale, 3), 0.0),
        methods={"a": fit, "b": lambda x: fit(-x)},
        tables=[TABLE],
    )
    return run(experiment, tmp_path_factory.mktemp("paper"))


def test_each_measure_has_its_own_units_digits_and_label(cube):
    text, rows = mcstudy.table(cube).render(), mcstudy.table(cube).to_pandas()
    assert "Mean theta" in text and "Math(" not in text and "\nFirst_one\n" in text and "In percent: Rejected." in text
    assert rows[rows.measure == "Rejected"].value.between(20, 80).all()
    assert list(rows[rows.measure == "Mean theta"].value) == pytest.approx(
        cube.estimate.mean("replication").values.ravel()
    )
    errors = re.findall(r"\(([\d.]+)\)$", text, re.MULTILINE)
    assert len(errors) == 24 and all(1 <= len(error.replace(".", "").lstrip("0")) <= 3 for error in errors)


def test_latex_has_a_caption_a_label_and_aligned_points(cube, tmp_path):
    table = mcstudy.table(cube, where={"method": "a", "n": 25})
    source, tabular = table.render("latex"), table.render("tabular")
    assert r"\caption{Sizes \& means}" in source and r"\label{tab:1}" in source and r"First\_one" in source
    assert tabular.startswith(r"\begin{tabular}") and tabular.endswith("\\end{tabular}\n")
    whole = table.render("latex-document")
    assert "Table 1: Sizes & means" in typeset(whole, tmp_path)
    typeset(whole[: whole.index(r"\begin{table}")] + tabular + r"\end{document}", tmp_path)
    errors = [(word, right) for word, _, right in word_boxes(tmp_path) if word.startswith("(")][1::2]
    digit = 5.0  # points, at this size
    points = [right - digit * len(word.partition(".")[2][:-1]) - 2.77 * ("." in word) for word, right in errors]
    assert len({len(word) for word, _ in errors}) == 3 and np.ptp(points) < 0.3


def test_a_declared_heading_is_shown(cube):
    table = Table("q", [Measure("quantile")], rows=["n"], columns=["level"], headings={"level": "Probability"})
    assert "Probability" in mcstudy.table(cube, table).render()


def test_a_wide_table_is_cut_between_groups_and_evenly(cube, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    layout = {"measures": ["rejection"], "digits": 3, "errors": False, "rows": ["method"]}
    lines = mcstudy.table(cube, columns=["n", "scale"], **layout).render().splitlines()
    assert [len(line.split()) - 1 for line in lines if line.startswith("b ")] == [6, 6]
    levels = {"level": list(np.arange(1, 11) / 100), "where": {"n": 25, "scale": 1}}
    lines = mcstudy.table(cube, columns=["level"], **levels, **layout).render().splitlines()
    assert [len(line.split()) - 1 for line in lines if line.startswith("b ")] == [5, 5]


def test_the_count_can_be_named_apart_from_a_factor(cube):
    rows = pd.read_csv(io.StringIO(mcstudy.table(cube, count_column="usable").render("csv")))
    assert set(rows.usable) == {40} and set(rows.n) == {25, 50, 1000, 1025}
    with pytest.raises(InputError, match="count_column"):
        mcstudy.table(cube, count_column="value")


def texts(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def test_two_keys_make_rows_and_columns_labelled_once(cube):
    figure = mcstudy.plot(cube, "curve", measures=["rejection"], x="n", panels=["method", "scale"], title="")
    assert figure.axes[0].get_gridspec().get_geometry() == (2, 3) and figure.get_figwidth() == 6.5
    assert [texts(figure).count(text) for text in ("n", "rejection rate", "scale = 500", "First_one")] == [1, 1, 1, 1]
    assert figure.get_suptitle() == "" and mcstudy.plot(cube, "curve").get_suptitle() == "Sizes & means"


@pytest.mark.parametrize(
    ("kind", "changes"),
    [
        ("curve", {"x": "n"}),
        ("curve", {"x": "n", "log": "x", "width": "column"}),
        ("curve", {"x": "scale", "log": "x"}),
        ("lollipop", {"where": {"scale": 0.001}}),
        ("zip", {"where": {"scale": 0.001}}),
        ("heatmap", {}),
        ("convergence", {"where": {"scale": 1}}),
    ],
)
def test_ticks_keep_apart(cube, kind, changes):
    figure = mcstudy.plot(cube, kind, **changes)
    FigureCanvasAgg(figure).draw()
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = sorted(axis.get_view_interval())
        labels = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
        boxes = [label.get_window_extent() for label in labels if label.get_visible()]
        assert labels and not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_no_panel_is_dropped(cube, tmp_path):
    figure = mcstudy.plot(cube, "zip", width="column")
    assert sum(len(page.axes) for page in figure.pages) == 24 and len(figure.pages) > 1
    figure.savefig(tmp_path / "zip.png", dpi=20)
    figure.savefig(tmp_path / "zip.pdf", dpi=20)
    pages = len(re.findall(rb"/Type /Page\b", (tmp_path / "zip.pdf").read_bytes()))
    assert len(list(tmp_path.glob("zip*.png"))) == len(figure.pages) == pages


def test_a_zip_plot_shows_intervals_without_width(tmp_path):
    methods = {"wald": lambda x: {"estimate": x.mean(), "se": x.std() / 15**0.5}}
    dgp = lambda rng: Sample(rng.random(15) < 0.05, 0.05)  # noqa: E731
    cube = run(study(grid={"n": [15]}, dgp=dgp, methods=methods, replications=100), tmp_path)
    marks = mcstudy.plot(cube, "zip").axes[0].collections[-1].get_offsets()
    assert len(marks) == int((cube.estimate == 0).sum()) > 30 and marks[:, 1].max() == 100
