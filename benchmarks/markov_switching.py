"""The univariate switching model against statsmodels, and the factor model's cost in series."""

import warnings
from functools import partial

import numpy as np
from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

from benchmarks import release
from benchmarks.harness import Comparison, Measurement, best_time
from mcstudy.models import markov_switching as ms

CHAIN = {"means": (1.0, -1.0), "staying": (0.9, 0.7)}


def _univariate(length: int, count: int) -> Comparison:
    rng = np.random.default_rng(1)
    samples = [ms.simulate(rng, ms.Parameters(**CHAIN), length).data[:, 0] for _ in range(count)]

    def ours() -> np.ndarray:
        fits = [ms.fit(y) for y in samples]
        return np.array([fit.log_likelihood for fit in fits if fit.smoothed.size])  # It is computed when read.

    def peer() -> np.ndarray:
        with warnings.catch_warnings(action="ignore"):
            return np.array([MarkovRegression(y, 2).fit(cov_type="none").llf for y in samples])

    gaps = ours() - peer()
    note = (
        f"The mean of {count} samples, with smoothed probabilities and no standard errors. We search from five starts "
        f"and the peer from one. Our log-likelihood less the peer's is between {gaps.min():.0e} and {gaps.max():.0e}."
    )
    work = f"Univariate switching fit, T = {length}"
    return Comparison(work, best_time(ours, 5) / count, best_time(peer, 2) / count, "statsmodels", 30, note)


def run(quick: bool) -> list[Comparison | Measurement]:
    results: list[Comparison | Measurement] = [
        _univariate(length, 5 if quick else 20) for length in ((200,) if quick else (200, 1000))
    ]
    for series in (5, 30):
        truth = ms.Parameters(**CHAIN, loadings=np.ones(series), noise_variances=1.5, idiosyncratic_ar=[0.3])
        y = ms.simulate(np.random.default_rng(1), truth, 200).data
        seconds = best_time(partial(ms.fit, y, idiosyncratic_order=1))
        work = f"Switching factor fit, {series} series with AR(1) noise, T = 200"
        results.append(Measurement(work, 1000 * seconds, "ms", note="Five starts. statsmodels has no such model."))
    results.append(release.first_run("markov-switching", "--set", "N=3", "--replications", 2, "--workers", 1))
    return results
