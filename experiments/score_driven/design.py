"""One replication of Appendix C: a parameter's path, a sample, the fit, and how well it tracks the path.

With `inferred`, the design is the one that the printed table suggests, and not the one that the text states. `BURN_IN`
more dates are simulated and filtered, and only the last T are scored. The sine and the ramp are laid over all the
dates, and the breaks over the last T. The ramp runs from a to b, and not to a + b.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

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
BURN_IN = 100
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
_QUANTILES = {"cover68": special.ndtri(0.84), "cover90": special.ndtri(0.95)}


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


def true_path(
    rng: np.random.Generator, dgp: str, law: str, T: int, volatility: str, inferred: bool = False
) -> np.ndarray:
    """The loading, root or variance in each period."""
    a, b = _CALIBRATION[dgp][LAWS.index(law)]
    length = T + BURN_IN * inferred
    t = np.arange(1, length + 1)
    scored = t - (length - T)
    if law.startswith("ar"):
        path = a + _autoregress([int(law[2:]) / 100] * length, b * rng.standard_normal(length))
        path = _LINKS[dgp][1](path) if dgp in _LINKS else np.exp(path)
    else:
        path = a + (b - a if inferred and law == "ramp" else b) * {
            "constant": np.zeros(length),
            "sine": np.sin(4 * np.pi * t / length),
            "single_step": 1.0 * (scored > 2 * T / 5),
            "double_step": 1.0 * (scored >= T / 5) + (scored >= 3 * T / 5),
            "ramp": (t % (length / 2)) / (length / 2),
        }[law]  # fmt: skip
    if dgp.endswith("variance"):
        path = path**2 if volatility == "deviation" else path
        path = path / path.mean()
    return path


def _autoregress(roots: list[float], shocks: np.ndarray) -> np.ndarray:
    value = 0.0
    return np.array([value := shock + root * value for root, shock in zip(roots, shocks.tolist(), strict=True)])


def draw(
    rng: np.random.Generator, dgp: str, law: str, T: int, start: str, volatility: str, inferred: bool = False
) -> mcstudy.Sample:
    """The data, and the path's first value if the filter is to start from the truth."""
    path = true_path(rng, dgp, law, T, volatility, inferred)
    paths = {name: np.full(len(path), value) for name, value in CONSTANTS.items()} | {MOVING[dgp]: path}
    factor = np.sqrt(paths["shock_variance"]) * rng.standard_normal(len(path))
    factor[0] /= np.sqrt(1 - paths["root"][0] ** 2)
    factor = _autoregress(paths["root"].tolist(), factor)
    signals = [factor] if dgp.endswith("variance") else [factor, paths["loading"] * factor]
    y = (signals + np.sqrt(paths["noise_variance"]) * rng.standard_normal((len(signals), len(path)))).T
    return mcstudy.Sample((y, path[0] if start == "known" else None), truth=path[-T:])


def track(sample: tuple[np.ndarray, float | None], dgp: str, inferred: bool = False) -> dict[str, Any]:
    """Fit a random walk driven by the score. The parameters that do not move are known."""
    y, first = sample
    to_free, from_free = _LINKS.get(dgp, _LOG_DEVIATION)
    model = score_driven.one_factor(MOVING[dgp])
    assert model.guess is not None
    guess = replace(model.guess(y), static=[CONSTANTS[name] for name in model.static])
    if first is not None:
        guess = replace(guess, start=to_free(first))
    hold = ["static"] if first is None else ["static", "start"]
    fit = score_driven.fit(y, model, guess, hold=hold, starts=1, standard_errors=False).raise_on_failure()
    filtered, scored = fit.filtered, slice(BURN_IN * inferred, None)
    errors = np.abs(y - filtered.prediction) / np.sqrt(filtered.prediction_variance.diagonal(axis1=1, axis2=2))
    return {
        "path": from_free(filtered.moving[scored, 0]),
        "pileup": fit.piled_up,
        "moved": not fit.piled_up,
        "score_loading": fit.parameters.loading[0],
        "smoothing": fit.parameters.smoothing,
        **{name: np.mean(errors[scored] < quantile) for name, quantile in _QUANTILES.items()},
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
