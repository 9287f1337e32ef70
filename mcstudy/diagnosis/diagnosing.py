"""`mcstudy.diagnose`: the normality battery on a user's data."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from mcstudy import diagnostics
from mcstudy.base.checks import whole_number
from mcstudy.diagnosis.bootstrap import bootstrap_pvalues
from mcstudy.diagnosis.result import Diagnosis
from mcstudy.diagnosis.subjects import Subject, make_subject
from mcstudy.diagnostics import Hypothesis
from mcstudy.diagnostics.hypotheses import JOINT


def diagnose(
    data: Any,
    model: Any = None,
    *,
    tests: Mapping[str, Hypothesis] | None = None,
    bootstrap: int = 0,
    seed: int = 0,
    workers: int = 1,
    **options: Any,
) -> Diagnosis:
    """Test whether the shocks behind some series are normal and, if not, say which and when.

    Args:
        data: An array or pandas object with time down the rows and NaN for missing values. Or a fitted
            statsmodels state-space model, which brings its own data and needs no `model`.
        model: A family of your own, or a name, which is fitted from several starts: "local-level", "static-factor",
            "multivariate-local-level", "common-trend", "structural", "arima", "dynamic-factor" or "cointegrated".
            Or a `StateSpace` or a fit, which is taken as it is.
        tests: Hypotheses from `mcstudy.diagnostics`, by name. By default, the standard tests and one
            for each shock alone.
        bootstrap: How many parametric bootstrap samples to draw for further p-values. A family, a named
            model and a statsmodels model are fitted again to each.
        seed: The bootstrap's seed.
        workers: The bootstrap's worker processes.
        **options: For the last four names, the arguments of their functions in `mcstudy.models.families`, such as
            ``seasonal=4``. `regressors` may also name columns of the data.

    Returns:
        The estimates, the tests and the smoothed shocks. Print it for the report.
    """
    for name, value, least in (("bootstrap", bootstrap, 0), ("seed", seed, 0), ("workers", workers, 1)):
        whole_number(name, value, least)
    subject = make_subject(data, model, options)
    tests = _default_tests(subject) if tests is None else tests
    battery = diagnostics.normality(subject.model, subject.data, tests)
    table, warnings = battery.table[["statistic", "pvalue"]], subject.warnings + _misfit(subject)
    if bootstrap:
        pvalues, remarks = bootstrap_pvalues(subject, tests, bootstrap, seed, workers)
        table, warnings = table.assign(bootstrap_pvalue=pvalues), warnings + remarks
    dates = subject.data.index
    return Diagnosis(
        subject.title,
        subject.estimates,
        subject.model.log_likelihood(subject.data),
        subject.status,
        subject.model,
        table,
        {name: [subject.shocks[i] for i in test.shocks] for name, test in tests.items()},
        pd.DataFrame(battery.shocks, dates, subject.shocks),
        pd.DataFrame(battery.shares, dates),
        warnings,
        {name: (battery.kurtosis[name], battery.skewness[name]) for name, test in tests.items() if test.kind == JOINT},
    )


def _misfit(subject: Subject) -> list[str]:
    """A warning if the prediction errors fail a portmanteau test that allows for changing variances."""
    errors = np.nan_to_num(subject.model.filter(subject.data).standardized_errors)
    lags, statistic = min(10, len(errors) // 4), np.zeros(errors.shape[1])
    for lag in range(1, lags + 1):
        products = errors[lag:] * errors[:-lag]
        statistic += products.sum(axis=0) ** 2 / (products**2).sum(axis=0).clip(1e-300)
    names = subject.data.columns[special.chdtrc(lags, statistic) < 0.01 / statistic.size]
    if names.empty:
        return []
    return [
        f"The prediction errors of {', '.join(names)} are autocorrelated (at the 1% level). The tests assume "
        "that the model's dynamics are right, so their p-values may mislead. Try another model or transform."
    ]


def _default_tests(subject: Subject) -> dict[str, Hypothesis]:
    """The standard tests on the shocks that have a variance, and one for each shock not yet tested alone."""
    system = subject.model._system
    own = np.flatnonzero(system.shock_loadings.any(axis=(0, 1)))
    noise = np.flatnonzero(system.noise_variances.any(axis=0)) + system.shock_loadings.shape[2]
    active = [*own.tolist(), *noise.tolist()]
    standard = diagnostics.standard_tests(len(active), range(max(own.size, 1) if noise.size else 1))
    tests = {name: Hypothesis(test.kind, tuple(active[i] for i in test.shocks)) for name, test in standard.items()}
    for i in active:
        if (alone := diagnostics.joint([i])) not in tests.values():
            tests[f"H_S[{subject.shocks[i]}]"] = alone
    return tests
