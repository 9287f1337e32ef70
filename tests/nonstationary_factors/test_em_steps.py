"""The two steps of EM against statsmodels' smoother and a numerical maximization."""

import functools
from dataclasses import fields, replace

import numpy as np
import pytest
from scipy import linalg, optimize
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from mcstudy.models import nonstationary_factors as model
from mcstudy.models.nonstationary_factors import expectation
from mcstudy.models.nonstationary_factors.appendix import AppendixSteps
from mcstudy.models.nonstationary_factors.banded import BandedSteps
from mcstudy.models.nonstationary_factors.maximization import maximize
from mcstudy.models.nonstationary_factors.model import Panel, Prior
from mcstudy.models.nonstationary_factors.start import starting_values

# Series 3 is differenced; 4 has gaps and so a state; 5 to 8 have the other combinations of states.
KINDS = {"trends": [1, 3, 4, 5], "unit_roots": [3, 4, 7], "local_levels": [5, 8], "local_trends": [6, 7, 8]}
LENGTH, SERIES = 30, 9


def gappy_data(seed=0):
    x = model.simulate(np.random.default_rng(seed), LENGTH, SERIES, 2, 1, unit_roots=4, trends=3).data
    x[:4, 0] = x[-3:, 3] = x[[7, 8, 20], 4] = x[[3, 15], 1] = x[:2, 5] = x[-2:, 6] = x[[0, 12], 7] = np.nan
    x[10, :3] = np.nan
    return x


@pytest.fixture
def case():
    masks = {kind: np.isin(np.arange(SERIES), chosen) for kind, chosen in KINDS.items()}
    panel = Panel(gappy_data(), 2, 1, 2, constant=np.ones(SERIES, bool), **masks)
    start, prior = starting_values(panel, True)
    return panel, maximize(panel, start, expectation.expect(panel, start, prior)), prior


def reference(panel, p, prior):
    """The model in levels, with a state for every random walk: 6 for the factors, 6 walks and 3 slopes."""
    Z, T = np.zeros((SERIES, 15)), np.eye(15)
    Z[:, :4], Z[3:, 6:12] = p.loadings, np.eye(6)
    T[:6, :6] = np.eye(6, k=-2)
    T[:2, :4], T[9:12, 12:] = p.autoregression, np.eye(3)
    Q = linalg.block_diag(
        p.shock_covariance, np.zeros((4, 4)), np.diag(np.r_[p.walk_variances[3:], p.slope_variances[6:]])
    )
    mean, variance = np.insert(prior.mean, 6, panel.x[0, 3]), np.insert(np.insert(prior.covariance, 6, 0, 0), 6, 0, 1)
    variance[6, 6] = 1 / (2 * np.pi)  # The differenced series' first value then has density 1.
    shift = np.eye(15)
    shift[[6, 7, 10], :4] = -p.loadings[[3, 4, 7]]
    smoother = KalmanSmoother(SERIES, 15, 15, tolerance=0)
    smoother.bind(panel.x - p.intercepts - np.outer(np.arange(LENGTH), p.slopes))
    smoother["design"], smoother["obs_cov"] = Z, np.diag(p.noise_variances)
    smoother["transition"], smoother["selection"], smoother["state_cov"] = T, np.eye(15), Q
    smoother.initialize_known(shift @ mean, shift @ variance @ shift.T)
    return smoother.smooth()


@pytest.mark.parametrize("largest_small_state", [0, 100], ids=["BLAS", "core"])
def test_e_step_agrees_with_statsmodels(case, largest_small_state, monkeypatch):
    monkeypatch.setattr(expectation, "LARGEST_SMALL_STATE", largest_small_state)
    ours, theirs, kept = expectation.expect(*case), reference(*case), np.delete(np.arange(15), 6)
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=1e-6)
    np.testing.assert_allclose(ours.states, theirs.smoothed_state.T[:, kept], atol=1e-6)
    np.testing.assert_allclose(ours.covariances, theirs.smoothed_state_cov.T[:, kept][:, :, kept], atol=1e-5)
    lagged = theirs.smoothed_state_autocov.transpose(2, 0, 1)[:-1, kept][:, :, kept]
    np.testing.assert_allclose(ours.lag_covariances[1:], lagged, atol=1e-5)


def expected_log_likelihood(panel, old, prior):
    """EM's objective, as a function of the new parameters, from statsmodels' moments of (state, lagged state)."""
    smoothed = reference(panel, old, prior)
    a, V = smoothed.smoothed_state.T, smoothed.smoothed_state_cov.T
    C = smoothed.smoothed_state_autocov.transpose(2, 0, 1)
    means = np.hstack([a, np.roll(a, 1, axis=0)])
    variances = np.array([np.block([[V[t], C[t - 1]], [C[t - 1].T, V[t - 1]]]) for t in range(LENGTH)])
    unit, dates, later = np.eye(30), np.arange(LENGTH), np.arange(LENGTH) > 0
    now, before, known = unit[:15], unit[15:], {}
    summed = functools.cache(lambda used: variances[np.frombuffer(used, bool)].sum(axis=0))

    def density(*terms):
        """A finite difference moves one series' terms, so the others are remembered."""
        key = tuple(np.asarray(term).tobytes() for term in terms)
        if key not in known:
            known[key] = expected_density(*terms)
        return known[key]

    def expected_density(rows, offset, variance, used):
        """The expected log-density, less its constant, of offset + rows (state, lagged state) ~ N(0, variance)."""
        rows, variance = np.atleast_2d(rows), np.atleast_2d(variance)
        errors = (means @ rows.T + np.reshape(offset, (-1, 1)))[used]
        squares = errors.T @ errors + rows @ summed(used.tobytes()) @ rows.T
        return -0.5 * (used.sum() * np.linalg.slogdet(variance)[1] + np.linalg.solve(variance, squares).trace())

    def objective(p):
        total = density(now[:2] - p.autoregression @ before[:4], 0, p.shock_covariance, later)
        for i in range(SERIES):
            walk = now[3 + i] if i >= 3 else np.zeros(30)
            step = walk - before[3 + i] - (before[6 + i] if i >= 6 else 0)
            if i in KINDS["unit_roots"]:  # The series itself is among the complete data.
                step = step + (old.loadings[i] - p.loadings[i]) @ (now - before)[:4]
                used = later & (np.isfinite(panel.x[:, i]) | (i != 3))
                total += density(step, old.slopes[i] - p.slopes[i], p.walk_variances[i], used)
            else:
                net = panel.x[:, i] - p.intercepts[i] - p.slopes[i] * dates
                total += density(-p.loadings[i] @ now[:4] - walk, net, p.noise_variances[i], np.isfinite(net))
            if i in KINDS["local_levels"]:
                total += density(step, 0, p.walk_variances[i], later)
            if i in KINDS["local_trends"]:
                total += density((now - before)[6 + i], 0, p.slope_variances[i], later)
        return total

    return objective


def test_m_step_agrees_with_numerical_maximization(case):
    panel, old, prior = case
    objective = expected_log_likelihood(*case)
    free = {field.name: getattr(old, field.name) != 0 for field in fields(old)}
    free["shock_covariance"] = np.tri(2, dtype=bool)
    ends = np.cumsum([mask.sum() for mask in free.values()])

    def unpack(vector):
        parts = {}
        for (name, mask), values in zip(free.items(), np.split(vector, ends[:-1]), strict=True):
            move, start = np.zeros(mask.shape), getattr(old, name)
            move[mask] = values
            if name == "shock_covariance":
                root = np.linalg.cholesky(start) + move
                parts[name] = root @ root.T
            else:
                parts[name] = start * np.exp(move) if name.endswith("variances") else start + move
        return replace(old, **parts)

    best = optimize.minimize(lambda v: -objective(unpack(v)), np.zeros(ends[-1]), method="BFGS", options={"gtol": 1e-4})
    ours = maximize(panel, old, expectation.expect(*case))
    assert objective(ours) > objective(old) + 0.1
    assert objective(ours) == pytest.approx(-best.fun, abs=1e-6)
    for name in free:
        np.testing.assert_allclose(getattr(ours, name), getattr(unpack(best.x), name), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("factors", "lags", "order", "kinds"),
    [(2, 1, 2, KINDS), (1, 0, 1, {}), (1, 2, 1, {"unit_roots": True}), (3, 0, 3, {"local_trends": True})],
)
def test_likelihood_never_falls(seed, factors, lags, order, kinds):
    fit = model.fit(gappy_data(seed), factors, lags, order, tolerance=0, max_iterations=40, **kinds)
    assert len(fit.log_likelihood_path) == 41
    assert (np.diff(fit.log_likelihood_path) > 0).all()


def plain_panel(x, lags, walks, trends=()):
    masks = {kind: np.zeros(x.shape[1], bool) for kind in ("constant", *KINDS)}
    masks["unit_roots"][walks] = masks["trends"][list(trends)] = True
    return Panel(x, 2, lags, 2, **masks)


@pytest.mark.parametrize("lags", [0, 1, 3])
def test_the_banded_steps_are_those_of_the_smoother(lags):
    x = gappy_data()
    panel = plain_panel(x, lags, [3, 5, 6, 8], trends=[1, 3])
    p, prior = starting_values(panel, True)
    steps, smoothed = BandedSteps(panel, prior), expectation.expect(panel, p, prior)
    found = steps.expect(p)
    assert found.log_likelihood == pytest.approx(smoothed.log_likelihood, abs=1e-7)
    np.testing.assert_allclose(found.states, smoothed.states[:, : panel.loaded], atol=1e-7)
    for field in fields(p):
        ours, theirs = (getattr(new, field.name) for new in (steps.maximize(p, found), maximize(panel, p, smoothed)))
        np.testing.assert_allclose(ours, theirs, atol=1e-7)


def in_levels(x, p, prior, walks):
    """Statsmodels' smoother with a state for each walk, whose first value is nearly diffuse. `x` starts a date late."""
    m, size = len(prior.mean), len(prior.mean) + len(walks)
    Z, T = np.zeros((x.shape[1], size)), np.eye(size)
    Z[:, :4], Z[walks, np.arange(m, size)], T[:m, :m], T[:2, :4] = p.loadings, 1, np.eye(m, k=-2), p.autoregression
    smoother = KalmanSmoother(x.shape[1], size, size, tolerance=0)
    smoother.bind(np.ascontiguousarray(x - p.intercepts - np.outer(np.arange(len(x)), p.slopes)))
    smoother["design"], smoother["obs_cov"], smoother["transition"] = Z, np.diag(p.noise_variances), T
    smoother["selection"] = np.eye(size)
    smoother["state_cov"] = linalg.block_diag(
        p.shock_covariance, np.zeros((m - 2,) * 2), np.diag(p.walk_variances[walks])
    )
    smoother.initialize_known(
        np.r_[prior.mean, np.zeros(len(walks))], linalg.block_diag(prior.covariance, 1e7 * np.eye(len(walks)))
    )
    return smoother.smooth()


def test_gaps_in_walks_need_no_states():
    """The moments and the likelihood's gains are those of the model in which each walk is a state."""
    x, walks = model.simulate(np.random.default_rng(4), 60, 12, 2, 1, unit_roots=6).data, np.arange(6)
    x[np.random.default_rng(5).random(x.shape) < 0.15] = x[20:45, 2] = np.nan
    panel = plain_panel(x, 1, walks, trends=[2, 7])
    p, prior = starting_values(panel, True)
    steps = BandedSteps(panel, prior)
    first, theirs = steps.expect(p), in_levels(x, p, prior, walks)
    np.testing.assert_allclose(first.states, theirs.smoothed_state[:4].T, atol=1e-3)
    for _ in range(5):
        p = steps.maximize(p, steps.expect(p))
    gain = steps.expect(p).log_likelihood - first.log_likelihood
    assert gain > 1 and gain == pytest.approx(in_levels(x, p, prior, walks).llf - theirs.llf, abs=1e-3)
    # An M-step is a step along the likelihood's own slope: Fisher's identity, for the gappiest walk's variance.
    moved = [replace(p, walk_variances=p.walk_variances * np.exp(h * np.eye(12)[2])) for h in (1e-3, -1e-3)]
    slope = np.subtract(*(steps.expect(each).log_likelihood for each in moved)) / 2e-3
    expected = steps.expect(p).sums[1].rr[2] / p.walk_variances[2] - (np.isfinite(x[:, 2]).sum() - 1)
    assert slope == pytest.approx(expected / 2, abs=1e-4)


@pytest.mark.parametrize(
    ("noise", "series"),
    [(1e-2, range(10)), (0.5, range(10)), (0.5, [0, 3, 4, 8])],
    ids=["little", "much", "only walks"],
)
def test_the_papers_em_step_follows_from_statsmodels_moments(noise, series):
    x = model.simulate(np.random.default_rng(6), 50, 10, 2, 1, unit_roots=4).data.take(series, axis=1)
    walks = np.flatnonzero(np.isin(series, [0, 3, 4, 8]))
    panel = plain_panel(x, 1, walks)
    p, prior = starting_values(panel, False)[0], Prior(np.ones(4), 3 * np.eye(4))
    p = replace(p, noise_variances=np.where(panel.differenced, noise, p.noise_variances))
    steps, theirs = AppendixSteps(panel, prior), in_levels(np.vstack([x[0] * np.nan, x]), p, prior, walks)
    expected = steps.expect(p)
    assert expected.log_likelihood == pytest.approx(theirs.llf + 2 * np.log(2e7 * np.pi), abs=1e-3)
    new = steps.maximize(p, expected)
    a, V = theirs.smoothed_state.T[1:], theirs.smoothed_state_cov.T[1:]
    products, lagged = a.T @ a + V.sum(axis=0), theirs.smoothed_state_autocov.T[1:-1]
    for i, w in zip(walks, range(4, 8), strict=True):
        loadings = np.linalg.solve(products[:4, :4], a[:, :4].T @ x[:, i] - products[:4, w])
        np.testing.assert_allclose(new.loadings[i] - p.loadings[i], loadings - p.loadings[i], rtol=1e-2, atol=1e-6)
        z = np.r_[loadings, np.eye(4)[w - 4]]
        variance = np.mean((x[:, i] - a @ z) ** 2 + V @ z @ z)
        assert new.noise_variances[i] - noise == pytest.approx(variance - noise, rel=1e-2)
        steps_squared = np.diff(a[:, w]) ** 2 + V[1:, w, w] + V[:-1, w, w] - 2 * lagged[:, w, w]
        assert new.walk_variances[i] == pytest.approx(steps_squared.mean(), rel=1e-4)
