"""Users' own state-space models against statsmodels: a block's fits and smoothed shocks, one fit, and a first call."""

import functools
import time
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import statsmodels.api as sm

from benchmarks.harness import Comparison, Measurement, best_time
from mcstudy.kernels import make_streams
from mcstudy.models import common_trend, families, local_level, multivariate_local_level, static_factor
from mcstudy.statespace import Family

LENGTH, BLOCK = 250, 256


class Case(NamedTuple):
    family: Family
    truth: list[float]
    peer: Callable[[np.ndarray], Any]
    order: list[int]
    """The positions of statsmodels' parameters among ours."""
    missing: float = 0.0


def _components(level: str | bool, **options: Any) -> Callable[[np.ndarray], Any]:
    return functools.partial(sm.tsa.UnobservedComponents, level=level, **options)


def _seasonal(period: int) -> Case:
    family = families.structural(slope=True, seasonal=period)
    return Case(family, [1, 0.04, 0.25, 1], _components("lltrend", seasonal=period), [3, 0, 1, 2])


CYCLE = Case(
    families.structural(ar=2, noise=False),
    [0.36, 0.49, 1.4, -0.6],
    _components("rwalk", autoregressive=2),
    [0, 1, 2, 3],
)
TREND = Case(families.structural(slope=True), [1, 0.04, 1], _components("lltrend"), [2, 0, 1])
CASES = {
    "local level": Case(families.structural(), [1.96, 1], _components("llevel"), [1, 0]),
    "AR(1) plus noise": Case(
        families.structural(level=False, ar=1),
        [1, 0.8, 1],
        _components(False, irregular=True, autoregressive=1),
        [2, 0, 1],
    ),
    "local linear trend": TREND,
    "trend plus AR(2)": CYCLE,
    "trend and quarterly seasonal": _seasonal(4),
    "trend and monthly seasonal": _seasonal(12),
    "dynamic factor, four series": Case(
        families.dynamic_factor(4, means=False),
        [1, 0.8, 0.6, -0.7, 0.7, 0.3, 0.2, 0.5, -0.2, 0.5, 0.6, 0.7, 0.8],
        functools.partial(sm.tsa.DynamicFactor, k_factors=1, factor_order=1, error_order=1),
        [0, 1, 2, 3, 9, 10, 11, 12, 4, 5, 6, 7, 8],
    ),
    "ARMA(2, 1)": Case(
        families.arima((2, 0, 1), constant=False),
        [1.1, -0.4, 0.4, 1],
        functools.partial(sm.tsa.SARIMAX, order=(2, 0, 1)),
        [0, 1, 2, 3],
    ),
    "local linear trend, 10% missing": TREND._replace(missing=0.1),
}


def run(quick: bool) -> list[Comparison | Measurement]:
    warm = families.structural(level="fixed")  # Loads the shared kernels.
    _fit_and_smooth(warm, _samples(Case(warm, [1], float, []), 1))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = [_compare(name, case, 5 if quick else 100) for name, case in CASES.items()]
        weekly = _compare("trend and weekly seasonal (53 states)", _seasonal(52), 1 if quick else 2, 8, 10)
    blocks, singles, firsts = zip(*found, strict=True)
    ours, peer = np.exp(np.log([(row.ours, row.peer) for row in blocks]).mean(axis=0)).tolist()
    return [
        *blocks,
        Comparison("geometric mean of these", ours, peer, "statsmodels", 200),
        weekly[0],
        *singles,
        Measurement("the longest first call, up to 13 states", max(firsts), "s", 2),
        Measurement("the first call with 53 states", weekly[2], "s", 10),
        Measurement("ten times the length costs", _time(CYCLE, 10 * LENGTH) / _time(CYCLE, LENGTH), "times", 11),
        *_hand_written(),
    ]


def _compare(
    name: str, case: Case, count: int, block: int = BLOCK, target: int = 100
) -> tuple[Comparison, Comparison, float]:
    """The peer's estimates are judged by our exact likelihood, since its own has an approximate diffuse start."""
    y, start = _samples(case, block), time.perf_counter()
    _fit_and_smooth(case.family, y[:1])
    first = time.perf_counter() - start
    case.peer(y[0]).smooth(np.array(case.truth, float)[case.order], cov_type="none")
    estimates, start = np.empty((count, len(case.truth))), time.process_time()
    for row, sample in zip(estimates, y, strict=False):
        row[case.order] = case.peer(sample).fit(disp=False, cov_type="none").params
    peer = (time.process_time() - start) / count
    ours = best_time(lambda: _fit_and_smooth(case.family, y)) / block
    single = best_time(lambda: [case.family.fit(sample).model.smooth_shocks(sample) for sample in y[:8]]) / 8
    theirs = case.family.models(estimates).smooth_shocks(y[:count])[0]
    note = f"As high in {np.mean(case.family.fit_block(y[:count]).log_likelihood > theirs - 1e-3):.0%} of {count}."
    return (
        Comparison(name, ours, peer, "statsmodels", target, note),
        Comparison(f"one fit: {name}", single, peer, "statsmodels"),
        first,
    )


def _hand_written() -> list[Comparison]:
    """A hand-written likelihood is kept only while the general path takes more than 1.5 times as long."""
    truths: dict[Any, np.ndarray] = {
        local_level: local_level.parameters(2, 1),
        static_factor: static_factor.parameters(np.ones(3), 0.5),
        multivariate_local_level: multivariate_local_level.parameters(np.ones(10), 0.5),
        common_trend: common_trend.parameters(0.5, [0.2, 0.8], 1, [0.64, 0.96]),
    }
    rows = []
    for module, truth in truths.items():
        y = module.models(truth).simulate(make_streams(1, 64), LENGTH, burn_in=1)
        own, general = (
            best_time(functools.partial(fit, y)) / 64
            for fit in (module.fit_block, module._FAMILY._estimator(y.shape[2]).fit)
        )
        rows.append(Comparison(f"hand-written fit: {module._FAMILY.name}", own, general, "the general path", 1.5))
    return rows


def _samples(case: Case, count: int, length: int = LENGTH) -> np.ndarray:
    y = case.family.models(case.truth).simulate(make_streams(2718, count), length, burn_in=1)
    return np.where(np.random.default_rng(1).random(y.shape) < case.missing, np.nan, y)


def _fit_and_smooth(family: Family, y: np.ndarray) -> object:
    return family.models(family.fit_block(y).parameters).smooth_shocks(y)


def _time(case: Case, length: int) -> float:
    y = _samples(case, 64, length)
    return best_time(lambda: _fit_and_smooth(case.family, y))
