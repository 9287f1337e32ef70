import io
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from mcstudy_experiments.term_structure import experiment

# The roots of the filters' own error variances, averaged over draws of the maturities, at 10 basis points.
ANALYTIC = {
    (25, "smoother"): [0.058, 0.117, 0.316],
    (25, "regression"): [0.067, 0.141, 0.395],
    (200, "smoother"): [0.022, 0.036, 0.114],
    (200, "regression"): [0.023, 0.037, 0.117],
}


def test_the_study_gives_the_analytic_errors_and_every_table_and_figure(cli):
    cli("run", "term-structure", "--set", "bonds=5,25,200", "--set", "noise=10", "--replications", 8, "--workers", 1)
    folder = "results/runs/term-structure"
    table = pd.read_csv(io.StringIO(cli("table", folder, "--format", "csv")))
    assert list(table.columns) == ["noise", "bonds", "method", "factor", "value", "mcse", "n"]
    for (bonds, method), expected in ANALYTIC.items():
        np.testing.assert_allclose(table.query(f"bonds == {bonds} and method == '{method}'").value, expected, rtol=0.1)
    for declared in experiment.tables:
        shown = pd.read_csv(io.StringIO(cli("table", folder, "--table", declared.id, "--format", "csv")))
        assert shown.n.max() == 8
    assert {plot.id[0] for plot in experiment.plots} == set("12345678")
    for plot in ("2", "5", "8-continued"):
        assert Path(cli("plot", folder, "--plot", plot).strip()).exists()


def test_the_example_fits_the_fama_bliss_yields(real_data, tmp_path):
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "yield_curve.py"))
    sr, ml = example["main"](str(real_data / "fama-bliss-yields.txt"), "1972", None, str(tmp_path / "curve.png"))
    assert sr.status.ok and ml.status.ok and (tmp_path / "curve.png").exists()
    # Diebold, Rudebusch and Aruoba (2006) find 0.077 on these dates, with a variance for each maturity.
    assert sr.parameters["decay"] == pytest.approx(0.077, abs=0.01)
    assert ml.parameters["decay"] == pytest.approx(0.077, abs=0.01)
