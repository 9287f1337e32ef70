"""One replication of Appendix C: a parameter's path, a sample, the fit, and how well it tracks the path."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import signal, stats

import mcstudy
from mcstudy.models import score_driven

MOVING = {
    "loading": "loading",
    "ar": "root",
    "measurement_variance": "noise_variance",
    "state_variance": "shock_variance",
}
LAWS = ("constant", "sine", "single_step", "double_step", "ramp", "ar99", "ar97")
STARTS = ("known", "estimated")
VOLATILITIES = ("variance", "deviation")
CONSTANTS = {"loading": 1.0, "root": 0.8, "noise_variance": 1.0, "shock_variance": 1.0}

# Section C.2: each law's level a and amplitude b, in the order of LAWS.
_VARIANCE = (1, 0), (1, 0.9), (1, 4), (1, 3), (0.5, 8), (0, 0.08), (0, 0.24)
_CALIBRATION = {
    "loading": ((1, 0), (2, 1.5), (1, 2), (1, 1.5), (0.5, 4), (1, 0.08), (1, 0.24)),
    "ar": ((0.7, 0), (0, 0.7), (0.8, -0.6), (0.8, -0.5), (0.3, -0.9), (0.2, 0.08), (0.2, 0.24)),
    "measurement_variance": _VARIANCE,
    "state_variance": _VARIANCE,
}
_LOG_DEVIATION = (lambda value: 0.5 * np.log(value), score_driven.variance)
_LINKS: dict[str, Any] = {"loading": (np.asarray, np.asarray), "ar": (np.arctanh, np.tanh)}
_QUANTILES = {"cover68": stats.norm.ppf(0.84), "cover90": stats.norm.ppf(0.95)}


def check(dgp: str, law: str, T: int, start: str, volatility: str) -> None:
    for name, value, known in (
        ("dgp", dgp, MOVING),
        ("law", law, LAWS),
        ("start", start, STARTS),
        ("volatility", volatility, VOLATILITIES),
    ):
        if value not in known:
            raise ValueError(f"{name} must be one of {', '.join(map(str, known))}; got {value!r}.")
    if not isinstance(T, int) or T < 20:
        raise ValueError("T must be a whole number, 20 or more.")


def true_path(rng: np.random.Generator, dgp: str, law: str, T: int, volatility: str) -> np.ndarray:
    """The loading, root or variance in each period."""
    a, b = _CALIBRATION[dgp][LAWS.index(law)]
    t = np.arange(1, T + 1)
    if law.startswith("ar"):
        path = a + signal.lfilter([b], [1, -int(law[2:]) / 100], rng.standard_normal(T))
        path = _LINKS[dgp][1](path) if dgp in _LINKS else np.exp(path)
    else:
        path = a + b * {
            "constant": np.zeros(T),
            "sine": np.sin(4 * np.pi * t / T),
            "single_step": 1.0 * (t > 2 * T / 5),
            "double_step": 1.0 * (t >= T / 5) + (t >= 3 * T / 5),
            "ramp": (t % (T / 2)) / (T / 2),
        }[law]  # fmt: skip
    if dgp.endswith("variance"):
        path = path**2 if volatility == "deviation" else path
        path = path / path.mean()
    return path


def draw(rng: np.random.Generator, dgp: str, law: str, T: int, start: str, volatility: str) -> mcstudy.Sample:
    """The data, and the path's first value if the filter is to start from the truth."""
    path = true_path(rng, dgp, law, T, volatility)
    paths = {name: np.full(T, value) for name, value in CONSTANTS.items()} | {MOVING[dgp]: path}
    factor = np.sqrt(paths["shock_variance"]) * rng.standard_normal(T)
    factor[0] /= np.sqrt(1 - paths["root"][0] ** 2)
    for t in range(1, T):
        factor[t] += paths["root"][t] * factor[t - 1]
    signals = [factor] if dgp.endswith("variance") else [factor, paths["loading"] * factor]
    y = (signals + np.sqrt(paths["noise_variance"]) * rng.standard_normal((len(signals), T))).T
    return mcstudy.Sample((y, path[0] if start == "known" else None), truth=path)


def track(sample: tuple[np.ndarray, float | None], dgp: str) -> dict[str, Any]:
    """Fit a random walk driven by the score. The parameters that do not move are known."""
    y, first = sample
    to_free, from_free = _LINKS.get(dgp, _LOG_DEVIATION)
    model = score_driven.one_factor(MOVING[dgp])
    assert model.guess is not None
    guess = replace(model.guess(y), static=[CONSTANTS[name] for name in model.static])
    if first is not None:
        guess = replace(guess, start=to_free(first))
    hold = ["static"] if first is None else ["static", "start"]
    fit = score_driven.fit(y, model, guess, hold=hold, starts=1, standard_errors=False)
    if not fit.status.ok:
        raise ArithmeticError(fit.status.message)
    filtered = fit.filtered
    errors = np.abs(y - filtered.prediction) / np.sqrt(filtered.prediction_variance.diagonal(axis1=1, axis2=2))
    return {
        "path": from_free(filtered.moving[:, 0]),
        "pileup": fit.piled_up,
        "moved": not fit.piled_up,
        "score_loading": fit.parameters.loading[0],
        "smoothing": fit.parameters.smoothing,
        **{name: np.mean(errors < quantile) for name, quantile in _QUANTILES.items()},
    }


def accuracy(result: dict[str, Any], truth: np.ndarray, law: str) -> dict[str, Any]:
    """The path's errors. Where the truth is random, the fan chart shows the error, around zero."""
    path = result["path"]
    error, centre = path - truth, truth if law.startswith("ar") else 0.0
    varies = result["moved"] and np.ptp(truth) > 0
    return {name: value for name, value in result.items() if name != "path"} | {
        "fan": path - centre,
        "fan_truth": truth - centre,
        "charted": result["moved"] or law == "constant",
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": np.mean(np.abs(error)),
        "corr": np.corrcoef(path, truth)[0, 1] if varies else np.nan,
    }
