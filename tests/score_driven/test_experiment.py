"""The design of Appendix C, and its declaration."""

import numpy as np
import pytest
from mcstudy_experiments.score_driven import application, design, experiment

import mcstudy
from mcstudy.errors import InputError
from mcstudy.models.score_driven import estimation


def path(dgp, law, T=250):
    return design.true_path(np.random.default_rng(1), dgp, law, T, "variance")


def test_the_laws_follow_the_calibration():
    assert path("loading", "single_step")[[99, 100]].tolist() == [1, 3]
    assert path("ar", "double_step")[[48, 49, 148, 149]] == pytest.approx([0.8, 0.3, 0.3, -0.2])
    assert np.ptp(path("loading", "sine", 400)) == pytest.approx(3)
    assert (np.diff(path("loading", "ramp"))[:-1] < 0).sum() == 1
    for law in design.LAWS:
        assert np.abs(path("ar", law)).max() < 1
        assert path("state_variance", law).min() > 0
        assert path("state_variance", law).mean() == pytest.approx(1)


@pytest.mark.parametrize("dgp", design.MOVING)
def test_the_filter_is_calibrated_and_tracks_a_step(dgp):
    def replicate(law):
        sample = design.draw(np.random.default_rng(2), dgp, law, 4000, "known", "variance")
        return design.accuracy(design.track(sample.data, dgp), sample.truth, law)

    constant, step = replicate("constant"), replicate("single_step")
    assert constant["cover68"] == pytest.approx(0.68, abs=0.025)
    assert constant["cover90"] == pytest.approx(0.90, abs=0.015)
    assert step["corr"] > 0.85 > step["rmse"]


def test_the_first_value_is_hidden_unless_the_start_is_known():
    assert design.draw(np.random.default_rng(3), "ar", "sine", 50, "estimated", "variance").data[1] is None


def test_the_table_counts_the_stored_pile_ups(tmp_path):
    factors = {"dgp": ["ar"], "law": ["constant", "sine"], "T": [250]}
    cube = mcstudy.run(experiment, tmp_path, replications=12, factors=factors, workers=1, progress=False).squeeze()
    table = mcstudy.table(tmp_path).to_pandas().set_index(["law", "measure"])["value"]
    assert table["constant", "pileups"] == cube["pileup"].sel(law="constant").sum() > 0
    sine = cube.sel(law="sine")
    errors = np.sqrt(((sine["fan"] - sine["fan_truth"]) ** 2).mean("time")).where(sine["pileup"] == 0)
    assert table["sine", "rmse"] == pytest.approx(float(errors.median()))


def test_the_inferred_design_scores_the_dates_after_its_burn_in():
    def path(law):
        return design.true_path(np.random.default_rng(1), "loading", law, 250, "variance", inferred=True)

    assert path("single_step")[[199, 200]].tolist() == [1, 3]
    assert (path("ramp").min(), path("ramp").max()) == pytest.approx((0.5, 4), abs=0.03)
    sample = design.draw(np.random.default_rng(2), "loading", "sine", 250, "known", "variance", inferred=True)
    np.testing.assert_array_equal(sample.truth, path("sine")[100:])
    assert len(sample.data[0]) == 350 and len(design.track(sample.data, "loading", inferred=True)["path"]) == 250


def test_a_jagged_likelihood_still_gives_an_optimum(monkeypatch):
    """This sample's search for the highest likelihood crawls along a thin ridge until its iterations run out."""
    sample = design.draw(np.random.default_rng(0), "state_variance", "ramp", 250, "known", "variance")
    assert design.track(sample.data, "state_variance")["moved"]
    monkeypatch.setattr(estimation._Likelihood, "climb_without_slopes", lambda *_: None)
    with pytest.raises(ArithmeticError):
        design.track(sample.data, "state_variance")


def test_the_application_dates_shillers_series_at_the_end_of_each_year(real_data):
    data = application.read_workbook(real_data / "shiller-annual.xlsx")
    growth = np.log(28.39 / 27.73)  # The workbook's numbers for 2007 to 2009.
    expected = [growth - np.log(211.143 / 211.18), growth - np.log(1.0342), np.log(865.58 / 28.39)]
    np.testing.assert_allclose(data.loc[2008], expected, atol=1e-4)
    with pytest.raises(InputError, match="Shiller's annual workbook"):
        application.read_workbook(real_data / "shiller-monthly.csv")
