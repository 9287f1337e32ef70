"""Running the battery on one sample, or on a block of replications."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.diagnostics import statistics
from mcstudy.diagnostics.hypotheses import INDEPENDENT, Hypothesis, Plan, make_plan, standard_tests
from mcstudy.diagnostics.laws import clipped_pvalues, statistics_and_pvalues
from mcstudy.diagnostics.long_run import KURTOSIS, SKEWNESS
from mcstudy.errors import InputError
from mcstudy.kernels.newey_west import long_run_covariance
from mcstudy.statespace import ModelBlock, StateSpace
from mcstudy.statespace.system import System

if TYPE_CHECKING:
    import pandas as pd

COMPONENTS = ("Kt", "Sk", "GH")
"""Each test's statistics: kurtosis, skewness, and their sum."""


@dataclass(frozen=True)
class Battery:
    """The tests on one sample."""

    table: "pd.DataFrame"
    """By test and component: `statistic`, its asymptotic `pvalue`, `hac_statistic` and `hac_pvalue`."""
    shocks: Array
    """The smoothed standardized shocks, (time, shock)."""
    kurtosis: dict[str, Array]
    """Each test's kurtosis influence function, (time, 1), or (time, shock) if it treats shocks singly."""
    skewness: dict[str, Array]
    """Each test's skewness influence function, (time, shock)."""
    shares: dict[tuple[str, str], Array]
    """For Kt and Sk of each joint or reduced-form test: each date's share of the mean score. They sum to 1."""


@dataclass(frozen=True)
class BlockBattery:
    """The tests on a block, each array by (replication, test, component).

    H_I's Kt and GH have no p-value here, as its integral costs more than a replication.
    """

    statistic: Array
    pvalue: Array
    hac_statistic: Array
    hac_pvalue: Array


def normality(
    model: StateSpace,
    data: ArrayLike,
    tests: Mapping[str, Hypothesis] | None = None,
    hac_lags: int | None = None,
) -> Battery:
    """Test whether a model's shocks are normal, at its Gaussian maximum likelihood estimates.

    The default tests are `standard_tests`, with the state's shocks as the signal if the series have
    noise, and otherwise the first shock. The HAC columns replace the theoretical variances by a
    Newey-West estimate with `hac_lags` lags, by default 1.2 times the cube root of the length.
    """
    import pandas as pd

    if not isinstance(model, StateSpace):
        raise InputError(f"model must be a StateSpace, such as a fit's .model; got {type(model).__name__}.")
    y, tests = model._conform(data), _default_tests(model) if tests is None else tests
    block = _as_block(model)
    plan, lags, forms, (_, _, shocks, long_run, work) = _run(block, model.shock_count, y[None], tests, hac_lags)
    statistic, pvalue = statistics_and_pvalues(forms[0], plan.kinds)
    for name, values in zip(tests, statistic[0], strict=True):
        if np.isnan(values).any():
            raise InputError(_why_undefined(model, y, name))
    rows = {name: work.influence[i, :, :size] for i, (name, size) in enumerate(zip(tests, plan.sizes, strict=True))}
    for i in np.flatnonzero(plan.kinds == INDEPENDENT):
        size = plan.sizes[i]
        estimated = long_run_covariance(work.influence[i, KURTOSIS, :size], lags)
        for variant, covariance in enumerate((long_run.covariances[i, KURTOSIS, :size, :size], estimated)):
            rank = int(forms[0, variant, i, SKEWNESS, statistics.RANK])
            Kt, _, GH = statistic[variant, i]
            pvalue[variant, i, ::2] = clipped_pvalues(Kt, GH, covariance, rank)
    shares = {
        (name, COMPONENTS[part]): _shares(rows[name][part, :size], long_run.covariances[i, part, :size, :size])
        for i, name in enumerate(tests)
        if plan.kinds[i] < INDEPENDENT
        for part, size in ((KURTOSIS, 1), (SKEWNESS, plan.sizes[i]))
    }
    columns = {
        "statistic": statistic[0],
        "pvalue": pvalue[0],
        "hac_statistic": statistic[1],
        "hac_pvalue": pvalue[1],
    }
    index = pd.MultiIndex.from_product([list(tests), COMPONENTS], names=["test", "component"])
    return Battery(
        pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index),
        shocks.means[: model.shock_count].T,
        {name: rows[name][KURTOSIS, : 1 if test.kind < INDEPENDENT else None].T for name, test in tests.items()},
        {name: rows[name][SKEWNESS].T for name in tests},
        shares,
    )


def normality_block(
    models: ModelBlock | StateSpace,
    samples: ArrayLike,
    tests: Mapping[str, Hypothesis] | None = None,
    hac_lags: int | None = None,
) -> BlockBattery:
    """`normality` for each model and sample of a block, in one compiled call. NaN where it is undefined.

    One `StateSpace` serves for every sample.
    """
    tests = _default_tests(models) if tests is None else tests
    if isinstance(models, StateSpace):
        block, y = _as_block(models), np.array([models._conform(sample) for sample in np.asarray(samples)])
    else:
        block, y = models._system, models._conform(samples)
    plan, _, forms, _ = _run(block, models.shock_count, y, tests, hac_lags)
    statistic, pvalue = statistics_and_pvalues(forms, plan.kinds)
    return BlockBattery(statistic[:, 0], pvalue[:, 0], statistic[:, 1], pvalue[:, 1])


def _as_block(model: StateSpace) -> System:
    return System(*(array[None] for array in model._system))


def _shares(scores: Array, covariance: Array) -> Array:
    """The statistic is m' inv(C) m for the mean score m. A date's part of it is its own score in place of one m."""
    deviations = np.sqrt(np.diag(covariance)).clip(1e-150)
    scaled, inverse = scores / deviations[:, None], np.linalg.pinv(covariance / np.outer(deviations, deviations), 1e-9)
    parts = inverse @ scaled.mean(axis=1) @ scaled
    return parts / (parts.sum() or np.nan)


def _default_tests(model: StateSpace | ModelBlock) -> dict[str, Hypothesis]:
    own = model._system.shock_loadings.shape[-1]
    return standard_tests(model.shock_count, range(own if own < model.shock_count else 1))


def _run(
    block: System, shock_count: int, y: Array, tests: Mapping[str, Hypothesis], lags: int | None
) -> tuple[Plan, int, Array, Any]:
    count, length, series = y.shape
    if length < 4:
        raise InputError(f"The tests need at least 4 dates; got {length}.")
    lags = int(1.2 * np.cbrt(length)) if lags is None else lags
    whole_number("hac_lags", lags, 0, length - 1)
    plan = make_plan(tests, shock_count, series)
    storage = statistics.new_storage(block, length, plan, lags)
    forms = np.full((count, 2, len(tests), 2, 3), np.nan)
    statistics.run_block(block, y, plan, int(lags), *storage, forms)
    return plan, lags, forms, storage


def _why_undefined(model: StateSpace, y: Array, test: str) -> str:
    if not np.isfinite(model.log_likelihood(y)):
        return "The data are impossible under the model. Check its matrices, and that every series has a shock."
    return (
        f"Test {test!r} is undefined: the data say nothing about a shock that it covers. If that shock's "
        "variance is zero, leave it out of the tests, or give it a tiny one to get the tests' limit."
    )
