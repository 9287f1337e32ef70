import numpy as np
import pytest
from scipy import integrate, optimize
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tools.numdiff import approx_fprime

from mcstudy.errors import InputError
from mcstudy.kernels import Status
from mcstudy.models import term_structure as ts
from mcstudy.models.term_structure.estimate import combine, unpack
from tests.support.term_structure import TRUTH, draw, reference_fit, regress, squares

MODEL = ts.nelson_siegel()
CIR = {"kappa_delta": 0.025, "kappa_q": 0.35, "sigma": 0.12}


def test_estimates_agree_with_the_plain_version():
    yields, maturities, _ = draw(1, 80, 20, missing=0.3)
    found, expected = ts.fit(ts.Panel(yields, maturities), MODEL), reference_fit(yields, maturities)
    assert found.status == Status.CONVERGED
    assert found.pricing["decay"] == pytest.approx(expected["decay"], abs=3e-6)
    for name in ("alpha", "h", "Q"):
        np.testing.assert_allclose(found.combined[name], expected[name], atol=1e-3)


def test_the_decay_has_the_standard_errors_of_equations_31_to_37():
    yields, maturities, _ = draw(2, 60, 16, missing=0.2)
    found = ts.fit(ts.Panel(yields, maturities), MODEL)
    decay, step = found.pricing["decay"], 1e-4
    below, centre, above = ([v for _, _, v in regress(decay + s, yields, maturities)] for s in (-step, 0, step))
    slopes = [(a - b) / (2 * step) for a, b in zip(above, below, strict=True)]
    A = np.dot([1, -2, 1], [squares(decay + s, yields, maturities) for s in (-step, 0, step)]) / (2 * step**2)
    usual = sum(np.mean(v**2) * d @ d for v, d in zip(centre, slopes, strict=True))
    robust = sum(v**2 @ d**2 for v, d in zip(centre, slopes, strict=True))
    assert found.pricing.standard_errors["decay"] == pytest.approx(np.sqrt(usual) / A, rel=1e-4)
    assert found.robust_pricing.standard_errors["decay"] == pytest.approx(np.sqrt(robust) / A, rel=1e-4)


def test_exact_yields_give_the_exact_decay():
    yields, maturities, factors = draw(3, 40, 9, noise=0.0)
    found = ts.fit(ts.Panel(yields, maturities), MODEL)
    assert found.status.ok and found.parameters["decay"] == pytest.approx(0.077, abs=1e-9)
    np.testing.assert_allclose(found.filtered.factors, factors, atol=1e-6)


def test_the_var_solves_equation_21_and_has_the_gmm_covariance():
    yields, maturities, _ = draw(4, 150, 15)
    filtered = ts.filter(ts.Panel(yields, maturities), MODEL, TRUTH)
    found, x, U = ts.autoregression(filtered), filtered.factors, filtered.covariances

    def moments(values):
        alpha, h, Q = unpack(values, 3)
        rows = []
        for t in range(1, len(x)):
            w = x[t] - alpha - h @ x[t - 1]
            variance = np.outer(w, w) - Q - U[t] - h @ U[t - 1] @ h.T
            rows.append([*w, *(np.outer(w, x[t - 1]) + h @ U[t - 1]).ravel(), *variance[np.tril_indices(3)]])
        return np.array(rows)

    np.testing.assert_allclose(moments(found.values).mean(0), 0, atol=1e-10)
    bread = np.linalg.inv(approx_fprime(found.values, lambda values: moments(values).sum(0), centered=True))
    expected = bread @ S_hac_simple(moments(found.values), nlags=1) @ bread.T
    np.testing.assert_allclose(found.covariance, expected, rtol=1e-4, atol=1e-9)


def test_the_correction_recovers_least_squares_on_the_true_factors():
    yields, maturities, factors = draw(5, 20_000, 15)
    found, target = ts.fit(ts.Panel(yields, maturities), MODEL), ts.autoregression(factors)
    uncorrected = ts.autoregression(found.filtered.factors)
    for name, gap in (("h", 0.02), ("Q", 0.05)):
        assert np.abs(found.dynamics[name] - target[name]).max() < gap
        assert np.abs(uncorrected[name] - target[name]).max() > 5 * gap


def test_an_indefinite_variance_is_returned_with_a_warning():
    yields, maturities, _ = draw(6, 200, 12)
    filtered = ts.filter(ts.Panel(yields, maturities), MODEL, {"decay": 0.077, "noise": 0.2})
    with pytest.warns(UserWarning, match="not positive definite"):
        assert np.linalg.eigvalsh(ts.autoregression(filtered)["Q"])[0] < 0


def test_combining_is_generalized_least_squares():
    rng = np.random.default_rng(7)
    a, b = (root @ root.T for root in rng.normal(size=(2, 3, 3)))
    first, second = ts.Estimate(("p", "q", "r"), rng.normal(size=3), a), ts.Estimate(("r", "s", "p"), np.ones(3), b)
    design = np.eye(4)[[0, 1, 2, 2, 3, 0]]
    weights = np.linalg.inv(np.block([[a, 0 * a], [0 * a, b]]))
    found, covariance = combine(first, second), np.linalg.inv(design.T @ weights @ design)
    assert found.names == ("p", "q", "r", "s")
    np.testing.assert_allclose(found.covariance, covariance, atol=1e-10)
    np.testing.assert_allclose(found.values, covariance @ design.T @ weights @ [*first.values, *second.values])


@pytest.mark.parametrize("kappa_q", [0.35, -0.1])
def test_cir_yields_solve_the_riccati_equations(kappa_q):
    maturities = np.array([0.25, 2.0, 10.0, 30.0])

    def slopes(_, state):
        return [0.025 * state[1], 1 - kappa_q * state[1] - 0.12**2 * state[1] ** 2 / 2]

    expected = integrate.solve_ivp(slopes, (0, 30), [0, 0], t_eval=maturities, rtol=1e-11, atol=1e-13).y / maturities
    intercepts, loadings = ts.cir().loadings(np.array([0.025, kappa_q, 0.12]), maturities)
    np.testing.assert_allclose([intercepts, loadings[:, 0]], expected, rtol=1e-8)


def cir_panel(seed, length, noise=5e-4):
    """The exact transition, a scaled non-central chi-square, with kappa = 0.5 and delta = 0.05."""
    rng, rate = np.random.default_rng(seed), np.full(length, 0.05)
    scale = 0.12**2 * (1 - np.exp(-0.5 / 12)) / (4 * 0.5)
    for t in range(1, length):
        rate[t] = scale * rng.noncentral_chisquare(4 * 0.025 / 0.12**2, rate[t - 1] * np.exp(-0.5 / 12) / scale)
    return ts.simulate(rng, ts.cir(), CIR | {"noise": noise}, rng.uniform(0.1, 10, (length, 12)), rate).data


def test_cir_is_recovered_and_its_steps_are_combined():
    found = ts.fit(cir_panel(8, 3000), ts.cir())
    assert found.status == Status.CONVERGED
    for step in (found.pricing, found.dynamics, found.combined):
        for name in step.names:
            assert abs(step[name] - (CIR | {"kappa": 0.5})[name]) < 3 * step.standard_errors[name]
            assert found.standard_errors[name] <= step.standard_errors[name]
    assert found.standard_errors["kappa"] < 0.7 * found.dynamics.standard_errors["kappa"]
    delta = found.combined.transform(lambda p: {"delta": p["kappa_delta"] / p["kappa"]})
    assert abs(delta["delta"] - found.filtered.factors.mean()) < 0.5 * delta.standard_errors["delta"]


def test_several_pricing_parameters_agree_with_scipy():
    panel, model = cir_panel(9, 100), ts.cir()
    found = ts.fit(panel, model).pricing

    def residuals(point):
        return (panel.yields - ts.filter(panel, model, dict(zip(CIR, point, strict=True))).fitted).ravel() / 5e-4

    peer = optimize.least_squares(residuals, list(CIR.values()), "3-point", x_scale="jac", xtol=1e-14, ftol=1e-14)
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)))
    assert (np.abs(found.values - peer.x) < 0.01 * errors).all()
    np.testing.assert_allclose(list(found.standard_errors.values()), errors, rtol=0.15)


def test_simulated_moments_agree_with_the_closed_form_under_heavy_noise():
    model = ts.Model(["x"], {}, loadings=lambda _, maturities: (0.0, np.ones((len(maturities), 1))))
    truth = {"noise": 1.5, "alpha": [0.5], "h": [[0.8]], "Q": [[1.0]]}
    filtered = ts.filter(ts.simulate(np.random.default_rng(10), model, truth, np.ones((1000, 4))).data, model, {})
    second_step = ts.simulated_moments(
        lambda p, x, shocks: p[0] + p[1] * x + np.sqrt(p[2]) * shocks,
        {"alpha": 1.0, "h": 0.6, "Q": 1.5},
        bounds={"h": (-0.99, 0.99), "Q": (0.01, 10)},
        paths=100,
    )
    found, expected = second_step(filtered), ts.autoregression(filtered)
    errors = np.sqrt(np.diag(expected.covariance))
    assert found.status == Status.CONVERGED and (np.abs(found.values - expected.values) < 0.4 * errors).all()
    np.testing.assert_allclose(np.sqrt(np.diag(found.covariance)), errors, rtol=0.25)
    assert ts.autoregression(filtered.factors)["h[1,1]"] < found["h"] - 3 * errors[1]


def test_cir_refuses_yields_in_percent():
    panel = cir_panel(11, 100)
    with pytest.raises(InputError, match="as fractions"):
        ts.fit(ts.Panel(100 * panel.yields, panel.maturities), ts.cir())
