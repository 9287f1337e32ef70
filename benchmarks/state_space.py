"""Fitting and smoothing the normality study's models, and the general filter, against their peers."""

import time
import warnings
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from scipy import stats
from statsmodels.tsa.statespace import kalman_smoother
from statsmodels.tsa.statespace.initialization import Initialization

from benchmarks import state_space_peers as peers
from benchmarks.harness import Comparison, best_time
from mcstudy import diagnostics
from mcstudy.kernels import make_streams
from mcstudy.models import common_trend, local_level, multivariate_local_level, static_factor
from mcstudy.statespace import StateSpace

LENGTH = 250
BLOCK = 200
SETTINGS = "Peer: started at the truth, scale concentrated out, no standard errors."


def run(quick: bool) -> list[Comparison]:
    count = 10 if quick else BLOCK
    roots = np.array([0.5, 0.2, 0.8])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [
            _dynamic(
                "local level", local_level, local_level.parameters(2, 1), peers.LocalLevel, [0.5**0.5], 200, count
            ),
            _dynamic(
                "common trend",
                common_trend,
                common_trend.parameters(roots[0], roots[1:], 1.0, [0.64, 0.96]),
                peers.CommonTrend,
                [0, 0, *roots / np.sqrt(1 - roots**2), 0.64**0.5, 0.96**0.5],
                150,
                count,
            ),
            _dynamic(
                "ten-variate local level",
                multivariate_local_level,
                multivariate_local_level.parameters(np.ones(10), 0.5),
                peers.MultivariateLocalLevel,
                [1.0] * 9 + [0.5**0.5] * 10,
                2000,
                count // 2,
            ),
            _static(count),
            _general(),
        ]


def _dynamic(
    name: str, family: ModuleType, truth: np.ndarray, peer: type, start: Sequence[float], target: int, count: int
) -> Comparison:
    samples = _samples(family, truth, count, LENGTH)
    peer(samples[0]).fit_and_smooth(np.array(start))
    models = [peer(y) for y in samples]
    seconds, found = _each(lambda model: model.fit_and_smooth(np.array(start)), models)
    best = [model.best_log_likelihood(point) for model, point in zip(models, found, strict=True)]  # Not timed.
    ours, note = _ours(family, truth, best)
    return Comparison(f"{name}: fit and smooth", ours, seconds, "statsmodels", target, f"{note} {SETTINGS}")


def _static(count: int) -> Comparison:
    truth = static_factor.parameters(np.ones(3), 0.5)
    samples = _samples(static_factor, truth, count, LENGTH)
    peers.statsmodels_factor(samples[0]), peers.scikit_learn_factor(samples[0])
    seconds, found = _each(peers.statsmodels_factor, samples)
    times = {"statsmodels": seconds, "scikit-learn": _each(peers.scikit_learn_factor, samples)[0]}
    best = [
        stats.multivariate_normal.logpdf(y, y.mean(axis=0), np.outer(loadings, loadings) + np.diag(noise)).sum()
        for y, (loadings, noise) in zip(samples, found, strict=True)
    ]
    ours, note = _ours(static_factor, truth, best)
    faster = min(times, key=times.__getitem__)
    both = " and ".join(f"{name} {1e3 * seconds:.1f} ms" for name, seconds in times.items())
    note = f"{note} Peers, started at the truth: {both}."
    return Comparison("static factor: fit and smooth", ours, times[faster], faster, 100, note)


def _ours(family: ModuleType, truth: np.ndarray, best: Sequence[float]) -> tuple[float, str]:
    """Our time for a sample, and a note on accuracy, the floor and the cost of longer samples.

    We always take a whole block, as a study does. The peer's samples are its first ones.
    """
    samples = _samples(family, truth, BLOCK, LENGTH)

    def fit_and_smooth(y: np.ndarray) -> float:
        return best_time(lambda: family.models(family.fit_block(y).parameters).smooth_shocks(y), 7) / len(y)

    def replicate() -> None:
        y = _samples(family, truth, len(samples), LENGTH)
        diagnostics.normality_block(family.models(family.fit_block(y).parameters), y)

    count, model = len(samples), family.models(truth)
    seconds, longer = fit_and_smooth(samples), fit_and_smooth(_samples(family, truth, count, 10 * LENGTH))
    floor = best_time(lambda: model.smooth_shocks(_samples(family, truth, count, LENGTH))) / count
    lead = family.fit_block(samples[: len(best)]).log_likelihood - best
    return seconds, (
        f"Within 1e-4 of statsmodels' best log-likelihood, or above it, on {np.mean(lead >= -1e-4):.1%} of {len(best)} "
        f"samples; the median difference is {np.median(lead):.0e}. "
        f"Draw, fit and all tests take {1e6 * best_time(replicate) / count:.0f} us, against a floor of "
        f"{1e6 * floor:.0f} us for the draws, one likelihood and one smoother pass. "
        f"Ten times the length costs {longer / seconds:.1f} times as much."
    )


def _general() -> Comparison:
    """A user's own model: a local linear trend and an autoregression, seen through two noisy series."""
    design, noise = np.array([[1.0, 0, 1], [1, 0, -0.5]]), np.array([1.0, 2.0])
    transition, loadings = np.array([[1, 1, 0], [0, 1, 0], [0, 0, 0.7]]), np.diag([0.5, 0.1, 1.0])
    model = StateSpace(design, transition, loadings, noise)
    y = model.simulate(np.random.default_rng(1), LENGTH).data
    peer = kalman_smoother.KalmanSmoother(2, 3, 3, design=design, obs_cov=np.diag(noise), transition=transition)
    peer["selection"], peer["state_cov"] = loadings, np.eye(3)
    peer.bind(y)
    start = Initialization(3)
    start.set((0, 2), "diffuse")
    start.set(2, "stationary")
    peer.initialize(start)
    output = (
        kalman_smoother.SMOOTHER_STATE | kalman_smoother.SMOOTHER_STATE_COV | kalman_smoother.SMOOTHER_STATE_AUTOCOV
    )
    gap = np.abs(peer.smooth(output).smoothed_state.T - model.smooth(y).states).max()
    ours = best_time(lambda: [model.smooth(y) for _ in range(50)]) / 50
    theirs = best_time(lambda: [peer.smooth(output) for _ in range(50)]) / 50
    note = f"Three states, two series, one call from Python. The smoothed states differ by {gap:.0e} at most."
    return Comparison("general filter and smoother", ours, theirs, "statsmodels", 5, note)


def _samples(family: ModuleType, truth: np.ndarray, count: int, length: int) -> np.ndarray:
    return family.models(truth).simulate(make_streams(2718, count), length, burn_in=1)


def _each(work: Callable[[Any], Any], items: Any) -> tuple[float, list[Any]]:
    start = time.process_time()
    results = [work(item) for item in items]
    return (time.process_time() - start) / len(results), results
