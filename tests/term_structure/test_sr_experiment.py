import io
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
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
    for plot in ("2", "5", "8"):
        assert Path(cli("plot", folder, "--plot", plot).strip()).exists()


def test_the_application_fits_the_fama_bliss_yields_from_the_command_line(real_data, tmp_path):
    command = [sys.executable, "-m", "mcstudy_experiments.term_structure.application"]
    subprocess.run([*command, real_data / "fama-bliss-yields.txt", "--start", "1972"], cwd=tmp_path, check=True)
    # Diebold, Rudebusch and Aruoba (2006) find 0.077 on these dates, with a variance for each maturity.
    decay = pd.read_csv(tmp_path / "yield-curve/estimates.csv", index_col=0).loc["decay"]
    np.testing.assert_allclose(decay[["SR", "ML"]], 0.077, atol=0.01)
    assert "![factors](factors.png)" in (tmp_path / "yield-curve/README.md").read_text()
    assert (tmp_path / "yield-curve/factors.png").stat().st_size > 10_000
