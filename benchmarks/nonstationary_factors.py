"""One EM step of the non-stationary factor model, beside statsmodels'; and the experiment, beside the last release."""

import functools
import warnings

import numpy as np
from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

from benchmarks import release
from benchmarks.harness import Comparison, best_time
from mcstudy.models import nonstationary_factors as model

FACTORS, ORDER = 2, 2


def our_step(data: np.ndarray, steps: int, **kinds: bool) -> float:
    """The time of one step: that of a fit with `steps` of them, less that of a fit with none, over `steps`."""
    fit = functools.partial(model.fit, data, FACTORS, 0, ORDER, constant=False, tolerance=0, **kinds)
    taken = len(fit(max_iterations=steps).log_likelihood_path) - 1
    return (best_time(lambda: fit(max_iterations=steps)) - best_time(lambda: fit(max_iterations=0))) / taken


def peer_step(data: np.ndarray, steps: int, extra_states: bool = False) -> float:
    """The same difference for statsmodels, from starting values that are computed beforehand."""
    peer = DynamicFactorMQ(
        data, factor_multiplicities=FACTORS, factor_orders=ORDER, idiosyncratic_ar1=extra_states, standardize=False
    )
    with warnings.catch_warnings(action="ignore"):  # It warns of its starting values, and of stopping where it is told.
        fit = functools.partial(
            peer.fit_em, peer.start_params, tolerance=0, return_params=True, llf_decrease_action="ignore"
        )
        return (best_time(lambda: fit(maxiter=steps + 2), 2) - best_time(lambda: fit(maxiter=2), 2)) / steps


def panel(series: int, unit_roots: int = 0) -> np.ndarray:
    drawn = model.simulate(np.random.default_rng(1), 100, series, FACTORS, unit_roots=unit_roots)
    return model.detrend(drawn.data)


def run(quick: bool) -> list[Comparison]:
    steps, large = (3, 400) if quick else (6, 1600)
    plain, walks = panel(100), panel(100, 100)
    gappy = np.where(np.random.default_rng(2).random(walks.shape) < 0.1, np.nan, walks)
    ours, name = our_step(plain, 10 * steps), "statsmodels DynamicFactorMQ"
    growth = our_step(panel(large), 10 * steps) / ours
    roots = "The peer has 100 AR(1) states in place of the random walks."
    first = release.first_run("nonstationary-factors", "--set", "n=75", "--replications", 2, "--workers", 1)
    whole = release.whole_run("nonstationary-factors", 2 if quick else 21, added="EM-appendix")
    return [
        Comparison(
            "EM step, n = T = 100, two factors, VAR(2)",
            ours,
            peer_step(plain, steps),
            name,
            target=20,
            note=f"With {large // 100} times the series, our step takes {growth:.1f} times as long.",
        ),
        Comparison(
            "EM step, with 100 idiosyncratic random walks",
            our_step(walks, 10 * steps, unit_roots=True),
            peer_step(walks, steps // 3, True),
            name,
            note=f"We difference the series. {roots}",
        ),
        Comparison(
            "EM step, with 100 idiosyncratic random walks and 10% of the data missing",
            our_step(gappy, 3 * steps, unit_roots=True),
            peer_step(gappy, steps // 3, True),
            name,
            target=10,
            note=f"We difference each series across its gaps. {roots}",
        ),
        first,
        *whole,
    ]
