"""The SR estimator against plain NumPy and SciPy, the collapsed likelihood against statsmodels, and cost in bonds."""

from functools import partial

import numpy as np
from scipy import linalg
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from benchmarks import release
from benchmarks.harness import Comparison, Measurement, best_time
from mcstudy.models import term_structure as ts
from tests.support.term_structure import TRUTH, batched_squares, draw, loadings, reference_fit

MODEL = ts.nelson_siegel()


def _fit(yields: np.ndarray, maturities: np.ndarray) -> ts.Fit:
    return ts.fit(ts.Panel(yields, maturities), MODEL)


def _smoother(bonds: int) -> Comparison:
    yields, maturities, _ = draw(1, 480, bonds)
    alpha, h, Q = (np.array(TRUTH[name]) for name in ("alpha", "h", "Q"))
    peer = KalmanSmoother(bonds, 3, 3)
    peer.bind(yields)
    peer["design"], peer["obs_cov"] = np.moveaxis(loadings(TRUTH["decay"], maturities), 0, -1), 0.01 * np.eye(bonds)
    peer["state_intercept"], peer["transition"], peer["selection"], peer["state_cov"] = alpha, h, np.eye(3), Q
    peer.initialize_known(np.linalg.solve(np.eye(3) - h, alpha), linalg.solve_discrete_lyapunov(h, Q))
    peer.filter_univariate = True
    peer.set_smoother_output(0, smoother_state=True, smoother_state_cov=True)
    ours = partial(ts.smooth, ts.Panel(yields, maturities), MODEL, TRUTH)
    gap = abs(ours().log_likelihood - peer.smooth().llf_obs.sum())
    note = f"The peer takes the series one at a time, and is not collapsed. The log-likelihoods differ by {gap:.0e}."
    work = f"Nelson-Siegel smoother, {bonds} bonds, T = 480"
    return Comparison(work, best_time(ours, 10), best_time(peer.smooth), "statsmodels", note=note)


def run(quick: bool) -> list[Comparison | Measurement]:
    results: list[Comparison | Measurement] = []
    for bonds in (50,) if quick else (50, 200):
        data = draw(1, 480, bonds)[:2]
        gap = abs(_fit(*data).parameters["decay"] - reference_fit(*data)["decay"])
        ours, peer = best_time(partial(_fit, *data), 10), best_time(partial(reference_fit, *data))
        batched = best_time(partial(reference_fit, *data, objective=batched_squares))
        note = (
            "The peer runs `lstsq` date by date inside `minimize_scalar`, and finds no standard errors. Searching "
            f"with batched normal equations, it takes {batched / ours:.0f} times as long as ours. "
            f"The decays differ by {gap:.0e}."
        )
        results.append(Comparison(f"SR fit, {bonds} bonds, T = 480", ours, peer, "NumPy and SciPy", 10, note))
    results.append(_smoother(50 if quick else 200))
    few, many = (ts.Panel(*draw(1, 480, bonds)[:2]) for bonds in (100, 400))
    for name, estimator in (("SR fit", ts.fit), ("Full maximum likelihood", ts.maximum_likelihood)):
        short, long = (best_time(partial(estimator, panel, MODEL), 5) for panel in (few, many))
        note = f"Linear cost gives at most 4, and quadratic 16. At 400 bonds it takes {1000 * long:.0f} ms."
        results.append(Measurement(f"{name}: time at 400 bonds over that at 100", long / short, "times", 5, note))
    options = "--set", "bonds=25", "--replications", 2, "--workers", 1
    results.append(release.first_run("term-structure", *options))
    results += release.whole_run("term-structure", 3 if quick else 81)
    return results
