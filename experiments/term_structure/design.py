"""One replication of section 5: a panel of yields, the filters at known parameters, and the estimators."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import mcstudy
from mcstudy.models import term_structure

MODEL = term_structure.nelson_siegel()

# Appendix H: the estimates of Diebold, Rudebusch and Aruoba (2006), for yields in percent and maturities in months.
DECAY = 0.077
DYNAMICS: dict[str, Any] = {
    "alpha": [0.115, 0.171, -0.279],
    "h": [[0.99, 0.03, -0.02], [-0.03, 0.94, 0.04], [0.03, 0.02, 0.84]],
    "Q": [[0.09, -0.01, 0.04], [-0.01, 0.38, 0.01], [0.04, 0.01, 0.80]],
}
TRUTH = {
    **{f"alpha[{i + 1}]": DYNAMICS["alpha"][i] for i in range(3)},
    **{f"h[{i + 1},{j + 1}]": DYNAMICS["h"][i][j] for i in range(3) for j in range(3)},
    **{f"Q[{i + 1},{j + 1}]": DYNAMICS["Q"][i][j] for i in range(3) for j in range(i + 1)},
    "decay": DECAY,
}
FEWEST_CHARTED = 10
"""The figures show the SR approach from this many bonds up, as the paper's do."""


def check(bonds: int, noise: float, T: int, full_ml: str) -> None:
    if not isinstance(bonds, int) or bonds < 4:
        raise ValueError("bonds must be a whole number, 4 or more: three factors fit three bonds exactly.")
    if not isinstance(noise, int | float) or not noise > 0:
        raise ValueError("noise must be a positive number of basis points.")
    if not isinstance(T, int) or T < 40:
        raise ValueError("T must be a whole number, 40 or more.")
    if full_ml not in ("paper", "everywhere"):
        raise ValueError("full_ml must be paper, which leaves out 20 basis points, or everywhere.")


def known(noise: float) -> dict[str, Any]:
    return TRUTH | {"noise": noise / 100}


def draw(rng: np.random.Generator, bonds: int, noise: float, T: int) -> mcstudy.Sample:
    """Each date draws its bonds in turn from 1-40, 41-80 and 81-120 months, with replacement.

    The factors are drawn first, so that a replication has the same ones in every cell.
    """
    factors = term_structure.simulate(rng, MODEL, known(noise), np.ones((T, 1))).factors
    maturities = rng.integers(1, 41, (T, bonds)).astype(float)
    maturities += 40.0 * (np.arange(bonds) % 3)
    return mcstudy.Sample(term_structure.simulate(rng, MODEL, known(noise), maturities, factors).data, truth=factors)


def _timed(find: Callable[..., term_structure.Filtered], panel: term_structure.Panel, noise: float) -> dict[str, Any]:
    start = time.perf_counter()
    factors = find(panel, MODEL, known(noise)).factors
    return {"factors": factors, "milliseconds": 1000 * (time.perf_counter() - start)}


def regression(panel: term_structure.Panel, noise: float, bonds: int) -> dict[str, Any]:
    return _timed(term_structure.filter, panel, noise) | {"charted": bonds >= FEWEST_CHARTED}


def smoother(panel: term_structure.Panel, noise: float) -> dict[str, Any]:
    return _timed(term_structure.smooth, panel, noise)


def _in_order(found: dict[str, float]) -> np.ndarray:
    return np.array([found.get(name, np.nan) for name in TRUTH])


def _all(estimate: term_structure.Estimate) -> dict[str, Any]:
    if not estimate.status.ok:
        raise ArithmeticError(estimate.status.message)
    return {"estimate": _in_order(estimate.parameters), "se": _in_order(estimate.standard_errors)}


def sr(panel: term_structure.Panel, bonds: int) -> dict[str, Any]:
    fit = term_structure.fit(panel, MODEL)
    return _all(fit.combined) | {
        "decay": fit.pricing["decay"],
        "decay_se": fit.pricing.standard_errors["decay"],
        "robust": fit.robust_pricing["decay"],
        "robust_se": fit.robust_pricing.standard_errors["decay"],
        "uncorrected": _in_order(term_structure.autoregression(fit.filtered.factors).parameters),
        "indefinite": np.linalg.eigvalsh(fit.dynamics["Q"])[0] <= 0,
        "charted": bonds >= FEWEST_CHARTED,
    }


def ml_decay(panel: term_structure.Panel) -> dict[str, Any]:
    """Section 5.3.1: the decay and the noise are estimated, and the dynamics are known."""
    fit = term_structure.maximum_likelihood(
        panel, MODEL, hold={name: value for name, value in TRUTH.items() if name != "decay"}
    )
    if not fit.status.ok:
        raise ArithmeticError(fit.status.message)
    return {"decay": fit.parameters["decay"], "decay_se": fit.standard_errors["decay"]}


def ml(panel: term_structure.Panel, noise: float, full_ml: str) -> dict[str, Any]:
    """Section 5.3.2: every parameter is estimated. The paper leaves out its Case 2, of 20 basis points."""
    if noise == 20 and full_ml == "paper":
        return {"estimate": _in_order({}), "se": _in_order({})}
    return _all(term_structure.maximum_likelihood(panel, MODEL).estimate)


def observed(panel: term_structure.Panel) -> dict[str, Any]:
    """Least squares on the true factors. It is infeasible, so `score`, which sees them, computes it."""
    return {"charted": True}


def score(result: dict[str, Any], truth: np.ndarray, method: str) -> dict[str, Any]:
    scored = {"charted": True} | result
    if method == "observed":
        scored |= _all(term_structure.autoregression(truth, lags=0))
    if "factors" in scored:
        scored["error"] = np.sqrt(np.mean((scored.pop("factors") - truth) ** 2, axis=0))
    if "estimate" in scored:
        scored["true_estimate"] = np.fromiter(TRUTH.values(), float)
    return scored
