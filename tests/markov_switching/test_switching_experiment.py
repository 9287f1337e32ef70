"""The bundled experiment and the application."""

import io

import numpy as np
import pandas as pd
import pytest
from mcstudy_experiments.markov_switching import application, design, experiment
from support.rendering import typeset

import mcstudy
from mcstudy.models import markov_switching as ms

# Scores of the exact filter by noise and N, from a separate program: 4,000 replications, with errors of 0.0003.
REFERENCE = {
    (0.5, 1): 0.0980,
    (0.5, 10): 0.0782,
    (1.5, 1): 0.1236,
    (1.5, 10): 0.0833,
    (4.5, 1): 0.1532,
    (4.5, 10): 0.0962,
}


def read(folder, table):
    return pd.read_csv(io.StringIO(mcstudy.table(folder, table).render("csv")))


@pytest.fixture(scope="module")
def known(tmp_path_factory):
    out, chosen = tmp_path_factory.mktemp("known"), {"N": [1, 10], "autocorrelation": 0, "parameters": "known"}
    mcstudy.run("markov-switching", out=out, replications=300, workers=1, factors=chosen)
    return out


def test_scores_at_known_parameters_are_the_reference_values(known):
    rows = read(known, "scores").query("method == 'one_step'")
    reference = [REFERENCE[cell] for cell in zip(rows.noise, rows.N, strict=True)]
    assert len(rows) == 6 and (abs(rows.value - reference) < 3 * np.hypot(rows.mcse, 3e-4)).all()


def test_two_steps_are_late_at_turning_points(known):
    rows = read(known, "differences").query("measure == 'turning_score'")
    assert len(rows) == 6 and (rows.value > 3 * rows.mcse).all()


def test_simulated_gains_are_the_closed_forms(known):
    rows = read(known, "gains").pivot(index=["N", "noise", "indicator"], columns="measure", values=["value", "mcse"])
    assert len(rows) == 33 and (abs(rows.value.gain - rows.value.closed_form) < 4 * rows.mcse.gain).all()


def test_the_known_parameters_of_two_steps_are_the_population_moments():
    models = design.models(2, 3.0, 0.5)
    sample = ms.simulate(np.random.default_rng(1), models.true, 400_000)
    assert np.corrcoef(sample.factor[1:], sample.factor[:-1])[0, 1] == pytest.approx(
        models.linear.factor_ar[0], abs=0.01
    )
    factor = ms.filter(sample.data, models.linear).factor
    means = np.array([factor[sample.regimes == regime].mean() for regime in (0, 1)])
    np.testing.assert_allclose(means, models.univariate.means, atol=0.015)
    assert np.var(factor - means[sample.regimes]) == pytest.approx(models.univariate.factor_variance, rel=0.015)


def test_another_design_repeats_itself_and_fills_every_table(tmp_path):
    chosen = {"N": [1, 4], "noise": 2, "autocorrelation": [0, -0.4]}
    first, second = (
        mcstudy.run("markov-switching", out=tmp_path / name, replications=4, workers=1, factors=chosen) for name in "ab"
    )
    assert first.equals(second)
    for table in experiment.tables:
        assert np.isfinite(read(tmp_path / "a", table.id).value).all()
        assert "mcstudy" in typeset(mcstudy.table(tmp_path / "a", table.id).render("latex-document"), tmp_path)


def test_the_application_finds_the_nber_recessions(real_data):
    findings = application.analyse(real_data / "fred-md-2019-10.csv", real_data / "us-recessions.csv")
    overall = findings.tables["scores"][1]["all months"]
    assert len(overall) == 5 and (overall.drop("Constant") < 0.6 * overall["Constant"]).all()
