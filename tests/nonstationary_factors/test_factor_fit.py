"""The estimators and the simulator, as a user calls them."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from statsmodels.multivariate.pca import PCA

from mcstudy.errors import InputError
from mcstudy.innovations import student_t
from mcstudy.kernels import Status
from mcstudy.models import nonstationary_factors as model


def draw(length=120, series=30, **options):
    return model.simulate(np.random.default_rng(3), length, series, 2, **options)


def test_fit_recovers_the_parameters_of_its_own_model():
    rng, length = np.random.default_rng(0), 1500
    factor = signal.lfilter([1], [1, -1.4, 0.4], rng.normal(size=length))
    x = np.outer(factor, np.linspace(1, 2, 12))
    x[:, 1:] += rng.normal(0, 0.5, (length, 11))
    x[:, :2] += rng.normal(0, [0.8, 0.3], (length, 2)).cumsum(axis=0)
    x[:, 2] += rng.normal(0, 0.05, length).cumsum().cumsum()
    x[:, 3] += 5 + 0.2 * np.arange(length)
    fit = model.fit(
        x, 1, constant=False, trends=[3], unit_roots=[0], local_levels=[1], local_trends=[2], tolerance=1e-6
    )
    p = fit.parameters
    assert fit.status == Status.CONVERGED
    np.testing.assert_allclose(p.loadings[:, 0] / p.loadings[-1, 0], np.linspace(0.5, 1, 12), atol=0.03)
    np.testing.assert_allclose(p.autoregression, [[1.4, -0.4]], atol=0.07)
    np.testing.assert_allclose(p.noise_variances, [0, *[0.25] * 11], rtol=0.2)
    np.testing.assert_allclose(p.walk_variances[:3], [0.64, 0.09, 0], rtol=0.3)
    assert p.slope_variances[2] == pytest.approx(0.0025, rel=0.4)
    assert (p.intercepts[3], p.slopes[3]) == pytest.approx((5, 0.2), rel=0.02)


def test_a_data_frame_keeps_its_labels_and_its_units_do_not_matter():
    x = draw(unit_roots=5).data
    x[:9, 0] = x[50, 1] = x[-2:, 2] = np.nan
    units = np.geomspace(1e-3, 1e4, 30)
    frame = pd.DataFrame((x + 100) * units, pd.period_range("1990Q1", periods=120), [f"x{i}" for i in range(30)])
    plain = model.fit(x, 2, 1, unit_roots=[1, 2], local_levels=[3], trends=np.arange(30) == 4)
    named = model.fit(frame, 2, 1, unit_roots=["x1", "x2"], local_levels="x3", trends=["x4"])
    assert named.factors.index.equals(frame.index) and named.common.columns.equals(frame.columns)
    np.testing.assert_allclose(named.common / units, plain.common, atol=1e-6)
    np.testing.assert_allclose(named.fitted / units - 100, plain.fitted, atol=1e-6)


def test_fitted_values_fill_gaps_and_ragged_edges():
    drawn = draw(unit_roots=10, signal_to_noise=50)
    x, walks = drawn.data.copy(), np.flatnonzero(drawn.unit_roots)
    x[-3:, ::2] = x[:3, 1::4] = x[60:63, walks[:4]] = np.nan
    fit, missing = model.fit(x, 2, unit_roots=walks), np.isnan(x)
    carried = pd.DataFrame(x).interpolate(limit_direction="both").to_numpy()
    assert np.mean((fit.fitted - drawn.data)[missing] ** 2) < 0.15 * np.mean((carried - drawn.data)[missing] ** 2)
    exact = ~missing & drawn.unit_roots
    np.testing.assert_allclose(fit.fitted[exact], x[exact], atol=1e-7)


def test_status_tells_an_unfinished_fit_and_a_vanishing_variance():
    drawn = draw()
    assert model.fit(drawn.data, 2, max_iterations=1).status == Status.ITERATION_LIMIT
    twice = np.column_stack([drawn.data, drawn.common[:, 0], drawn.common[:, 0]])
    assert model.fit(twice, 2).status == Status.BOUNDARY


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda x: x, {"factors": 30}, "`factors` must be a whole number from 1 to 29"),
        (lambda x: x, {"order": 0}, "`order` must be"),
        (lambda x: x, {"trends": [True, False]}, "2 booleans for 30 series"),
        (lambda x: x.add_prefix("gdp"), {"unit_roots": ["GDP1"]}, "Did you mean 'gdp1'"),
        (lambda x: x.assign(flat=1.0), {}, "'flat' is constant"),
        (lambda x: x.assign(empty=np.nan), {}, "'empty' has 0 observations"),
        (lambda x: x[:6], {}, "needs 10 dates"),
        (lambda x: x[0], {}, "at least two series"),
        (lambda x: x[[0, 0, 0]], {}, "fewer than 2 directions"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(InputError, match=message):
        model.fit(change(pd.DataFrame(draw().data)), **{"factors": 2, **options})


@pytest.mark.parametrize("shape", [(60, 20), (12, 50), (150, 90), (70, 260)])
def test_competitors_agree_with_statsmodels_components(shape):
    x = draw(*shape, trends=5).data
    levels = PCA(x, 3, standardize=False, demean=False, normalize=False)
    changes = PCA(np.diff(x, axis=0), 3, standardize=False, demean=True, normalize=False)
    np.testing.assert_allclose(model.bai(x, 3), levels.projection, atol=1e-8)
    cumulated = (changes.projection - np.diff(x, axis=0).mean(axis=0)).cumsum(axis=0)
    np.testing.assert_allclose(model.bai_ng(x, 3), np.vstack([np.zeros(shape[1]), cumulated]), atol=1e-8)
    projected = signal.detrend(x, axis=0) @ changes.loadings @ changes.loadings.T
    np.testing.assert_allclose(model.barigozzi_lippi_luciani(x, 3), projected, atol=1e-8)
    x[0, 0] = np.nan
    with pytest.raises(InputError, match="without missing values"):
        model.bai(x, 3)


def test_detrend_fits_the_observed_dates_of_the_chosen_series():
    x = draw().data
    x[:40, 0] = np.nan
    result = model.detrend(x, [0])
    np.testing.assert_allclose(result[40:, 0], signal.detrend(x[40:, 0]), atol=1e-10)
    np.testing.assert_array_equal(result[:, 1:], x[:, 1:])


def test_simulated_panel_has_the_papers_design():
    drawn = model.simulate(np.random.default_rng(0), 200, 40, 4, 1, unit_roots=7, trends=9)
    roots = np.sort(np.abs(np.linalg.eigvals(np.vstack([drawn.autoregression, np.eye(4, 8)]))))
    np.testing.assert_allclose(roots[-4:], [0.5, 1, 1, 1])
    assert (drawn.loadings == 0).sum(axis=0).tolist() == [0] * 4 + [20] * 4
    np.testing.assert_allclose(drawn.common[1:], np.hstack([drawn.factors[1:], drawn.factors[:-1]]) @ drawn.loadings.T)
    np.testing.assert_allclose(np.diff(drawn.idiosyncratic.T).var(axis=1), 2 * np.diff(drawn.common.T).var(axis=1))
    slopes = (drawn.data - drawn.common - drawn.idiosyncratic)[-1] / 200
    assert ((slopes > 0.3) & (slopes < 0.5)).sum() == 9 and np.allclose(slopes[~drawn.trends], 0)
    assert drawn.unit_roots.sum() == 7


@pytest.mark.parametrize("tau", [0.0, 0.5])
def test_simulated_errors_have_the_stated_moments(tau):
    drawn = draw(20_000, 4, unit_roots=2, cross_correlation=tau)
    errors = np.where(drawn.unit_roots, np.diff(drawn.idiosyncratic, axis=0), drawn.idiosyncratic[1:])
    np.testing.assert_allclose(errors.var(axis=0), drawn.idiosyncratic_variances, rtol=0.05)
    roots = (errors[1:] * errors[:-1]).sum(axis=0) / (errors**2).sum(axis=0)
    assert ((roots > 0.18) & (roots < 0.62)).all()
    np.testing.assert_allclose(np.corrcoef((errors[1:] - roots * errors[:-1]).T)[0], tau ** np.arange(4), atol=0.03)


@pytest.mark.parametrize(("law", "share"), [(None, 0.0027), (student_t(4), 0.0132)])
def test_factor_shocks_follow_the_law(law, share):
    drawn = draw(20_000, 2, innovations=law)
    f = drawn.factors
    shocks = f[2:] - np.hstack([f[1:-1], f[:-2]]) @ drawn.autoregression.T
    assert np.mean(np.abs(shocks) > 3) == pytest.approx(share, rel=0.3)


def test_components_of_a_large_panel_of_low_rank():
    x = draw(100, 80).common
    np.testing.assert_allclose(model.bai(x, 4), x, atol=1e-8)


def test_the_papers_em_hardly_moves_the_loadings_of_series_with_unit_roots():
    drawn = draw(unit_roots=10)
    start, end = (model.appendix_em(drawn.data, 2, unit_roots=drawn.unit_roots, max_iterations=k) for k in (0, 500))
    moved = np.abs(end.parameters.loadings - start.parameters.loadings).max(axis=1)
    assert end.status.ok and 0 < moved[drawn.unit_roots].max() < 1e-3 < np.median(moved[~drawn.unit_roots])
    noise = end.parameters.noise_variances[drawn.unit_roots]
    assert (noise != 1e-5).all() and np.allclose(noise, 1e-5, rtol=0.01, atol=0)
