"""Running the battery on one sample, or on a block of replications."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mcstudy.base.arrays import Array
from mcstudy.base.checks import whole_number
from mcstudy.diagnostics.hypotheses import INDEPENDENT, Hypothesis, Test, check_tests, standard_tests
from mcstudy.diagnostics.laws import clipped_pvalues, statistics_and_pvalues
from mcstudy.diagnostics.statistics import KURTOSIS, RANK, SKEWNESS, Details, run_block
from mcstudy.errors import InputError
from mcstudy.statespace import ModelBlock, StateSpace
from mcstudy.statespace.system import System, as_block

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
    """With the variances that the model implies."""
    pvalue: Array
    """Its asymptotic p-value."""
    hac_statistic: Array
    """With Newey-West variances. NaN for the Harvey-Koopman tests."""
    hac_pvalue: Array
    """Its asymptotic p-value."""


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

    Args:
        model: The model at the estimates, such as a fit's `model`.
        data: (time, series), with NaN for missing values.
        tests: Hypotheses by name, from `joint`, `independent`, `harvey_koopman` and `reduced_form`.
        hac_lags: The Newey-West lags.

    Returns:
        The tests' `table`, with the smoothed shocks and the influence functions.

    Example:
        >>> from mcstudy import innovations
        >>> from mcstudy.models import local_level
        >>> y = local_level.simulate(np.random.default_rng(1), 500, innovations=innovations.student_t(3).on([0])).data
        >>> bool(normality(local_level.fit(y).model, y).table.loc[("H_Sf", "Kt"), "pvalue"] < 0.01)
        True
    """
    import pandas as pd

    if not isinstance(model, StateSpace):
        raise InputError(f"model must be a StateSpace, such as a fit's .model; got {type(model).__name__}.")
    y, tests = model._conform(data), _default_tests(model) if tests is None else tests
    plan, forms, details = _run(as_block(model._system), model.shock_count, y[None], tests, hac_lags, detailed=True)
    statistic, pvalue = statistics_and_pvalues(forms[0], np.array([test.kind for test in plan]))
    for name, values in zip(tests, statistic[0], strict=True):
        if np.isnan(values).any():
            raise InputError(_why_undefined(model, y, name))
    assert details is not None
    shares = {}
    for i, (name, test) in enumerate(zip(tests, plan, strict=True)):
        for part in (KURTOSIS, SKEWNESS) if test.kind < INDEPENDENT else ():
            shares[name, COMPONENTS[part]] = _shares(details.influence[i][part], details.covariances[i][part])
        for variant, covariances in enumerate(
            (details.covariances, details.estimated) if test.kind == INDEPENDENT else ()
        ):
            (Kt, _, GH), rank = statistic[variant, i], forms[0, variant, i, SKEWNESS, RANK]
            if np.isfinite(GH):
                pvalue[variant, i, ::2] = clipped_pvalues(Kt, GH, covariances[i][KURTOSIS], int(rank))
    values = np.stack([statistic[0], pvalue[0], statistic[1], pvalue[1]], axis=-1).reshape(-1, 4)
    index, columns = _labels(tuple(tests))
    return Battery(
        pd.DataFrame(values, index.copy(), columns.copy()),
        details.shocks,
        {name: rows[KURTOSIS].T for name, rows in zip(tests, details.influence, strict=True)},
        {name: rows[SKEWNESS].T for name, rows in zip(tests, details.influence, strict=True)},
        shares,
    )


@functools.lru_cache(16)
def _labels(tests: tuple[str, ...]) -> tuple["pd.Index", "pd.Index"]:
    import pandas as pd

    rows = pd.MultiIndex.from_product([list(tests), COMPONENTS], names=["test", "component"])
    return rows, pd.Index(["statistic", "pvalue", "hac_statistic", "hac_pvalue"])


def normality_block(
    models: ModelBlock | StateSpace,
    samples: ArrayLike,
    tests: Mapping[str, Hypothesis] | None = None,
    hac_lags: int | None = None,
    *,
    hac: bool = True,
) -> BlockBattery:
    """`normality` for each model and sample of a block, in one compiled call. NaN where it is undefined.

    One `StateSpace` serves for every sample. Without `hac` the HAC variances are skipped, and their columns are NaN.

    Args:
        models: One for each sample, such as ``family.models(fits.parameters)``.
        samples: (replication, time, series), with NaN for missing values.
        tests: As for `normality`.
        hac_lags: As for `normality`.
        hac: Whether to compute the HAC columns.

    Returns:
        Statistics and p-values, each (replication, test, component).
    """
    tests = _default_tests(models) if tests is None else tests
    if isinstance(models, StateSpace):
        block, y = as_block(models._system), np.array([models._conform(sample) for sample in np.asarray(samples)])
    else:
        block, y = models._system, models._conform(samples)
    plan, forms, _ = _run(block, models.shock_count, y, tests, hac_lags, hac)
    statistic, pvalue = statistics_and_pvalues(forms, np.array([test.kind for test in plan]))
    estimated = (statistic[:, 1], pvalue[:, 1]) if hac else np.full((2, *pvalue[:, 0].shape), np.nan)
    return BlockBattery(statistic[:, 0], pvalue[:, 0], *estimated)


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
    block: System,
    shock_count: int,
    y: Array,
    tests: Mapping[str, Hypothesis],
    lags: int | None,
    hac: bool = True,
    detailed: bool = False,
) -> tuple[tuple[Test, ...], Array, Details | None]:
    _, length, series = y.shape
    if length < 4:
        raise InputError(f"The tests need at least 4 dates; got {length}.")
    lags = whole_number("hac_lags", int(1.2 * np.cbrt(length)) if lags is None else lags, 0, length - 1)
    plan = check_tests(tests, shock_count, series)
    return plan, *run_block(block, y, plan, shock_count, lags if hac else None, detailed)


def _why_undefined(model: StateSpace, y: Array, test: str) -> str:
    if not np.isfinite(model.log_likelihood(y)):
        return "The data are impossible under the model. Check its matrices, and that every series has a shock."
    return (
        f"Test {test!r} is undefined: the data say nothing about a shock that it covers. If that shock's "
        "variance is zero, leave it out of the tests, or give it a tiny one to get the tests' limit."
    )
