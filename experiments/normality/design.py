"""What the paper's experiments share: the seven laws of the shocks, and the bootstrapped battery."""

from collections.abc import Callable, Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np

import mcstudy
from mcstudy import diagnostics
from mcstudy.innovations import Innovations, asymmetric_t, normal, student_t
from mcstudy.kernels import Status, Streams

from .tables import BOUNDARY, PLOTS

LAWS = [
    {"innovations": "normal", "target": "none"},
    *({"innovations": law, "target": target} for law in ("t", "skew_t") for target in ("J", "Sf", "Sv")),
]
BURN_IN = 1  # The first state is stationary but normal, so the sample starts a date later.


def paper_law(innovations: str, nu: float, **_: Any) -> Innovations:
    if innovations == "normal":
        return normal()
    return student_t(nu) if innovations == "t" else asymmetric_t(nu, beta=-1.0)


def signal_to_noise(q: float) -> float:
    if not 1e-6 <= q <= 1e6:
        raise ValueError(f"The signal-to-noise ratio q must lie between 1e-6 and 1e6; got {q}.")
    return q


def normality_study(
    name: str,
    family: ModuleType,
    truth: Callable[..., np.ndarray],
    grid: mcstudy.Grid,
    *,
    shocks: int,
    tests: Sequence[str],
    tables: Sequence[mcstudy.Table],
    law: Callable[..., Innovations] = paper_law,
    plots: Sequence[mcstudy.Plot] = PLOTS,
    replications: int = 10_000,
    **settings: Any,
) -> mcstudy.Experiment:
    """Simulate a model family at `truth`, fit it, test its shocks, and do so again on a bootstrap sample.

    `truth` and `law` take a cell's factors by name.
    """
    battery = {test: diagnostics.standard_tests(shocks)[test] for test in tests}
    targets = {"none": range(shocks), "J": range(shocks), "Sf": [0], "Sv": range(1, shocks)}

    def check(T: int, target: str, **factors: Any) -> None:
        if not isinstance(T, int) or not 20 <= T <= 100_000:
            raise ValueError(f"T must be a whole number from 20 to 100,000; got {T}.")
        if target not in targets:
            raise ValueError(f"target must be J, Sf or Sv; got {target!r}.")
        truth(**factors)
        law(**factors)

    @mcstudy.batched
    def simulate(streams: Streams, T: int, target: str, **factors: Any) -> np.ndarray:
        return family.models(truth(**factors)).simulate(streams, T, law(**factors).on(targets[target]), BURN_IN)

    @mcstudy.batched
    def fit_and_test(samples: np.ndarray) -> Mapping[str, Any]:
        fits = family.fit_block(samples)
        found = diagnostics.normality_block(family.models(fits.parameters), samples, battery)
        return {
            "statistic": found.statistic,
            "pvalue": found.pvalue,
            "hac_pvalue": found.hac_pvalue,
            "estimate": fits.parameters,
            "boundary": fits.status == Status.BOUNDARY,
            "failure": fits.failure,
        }

    @mcstudy.batched
    def resample(samples: np.ndarray, streams: Streams, result: Mapping[str, Any]) -> np.ndarray:
        return family.models(result["estimate"]).simulate(streams, samples.shape[1], normal(), BURN_IN)

    by_test = ("test", "component")
    return mcstudy.Experiment(
        name,
        grid,
        simulate,
        {"battery": mcstudy.Bootstrapped(fit_and_test, resample)},
        replications,
        check=check,
        dims={"statistic": by_test, "pvalue": by_test, "hac_pvalue": by_test, "estimate": "parameter"},
        coords={"test": list(tests), "component": diagnostics.COMPONENTS},
        tables=[*tables, BOUNDARY],
        plots=plots,
        **settings,
    )
