"""Whether data can determine a model's diffuse states and its parameters."""

from typing import Any, NamedTuple

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.errors import InputError
from mcstudy.statespace.fitting.compiling import shown_directions
from mcstudy.statespace.fitting.coordinates import LOCATION
from mcstudy.statespace.fitting.estimator import Estimator
from mcstudy.statespace.sparse import without_rounding


class Flaws(NamedTuple):
    """Why no complete sample of some length can be fitted. Each is a message, or empty."""

    of_model: str = ""
    of_parameters: str = ""


def check_observations(estimator: Estimator, y: Array, each_series: bool = True) -> None:
    """Refuse a sample with too few values."""
    counts, least = (~np.isnan(y)).sum(axis=0), least_observations(estimator)
    if counts.sum() < least:
        diffuse = estimator.start.free.shape[1]
        raise InputError(
            f"The model needs at least {least} observations: one for each of its {least - diffuse} parameters and "
            f"{diffuse} diffuse states. The data have {counts.sum()}. Give more, or use a smaller model."
        )
    if each_series and counts.min() < 3:
        raise InputError(
            f"Series {counts.argmin()} has {counts.min()} observations, and needs at least 3. Leave it out."
        )


def least_observations(estimator: Estimator) -> int:
    """How many values a sample must have."""
    return int((estimator.space.lower < estimator.space.upper).sum()) + estimator.start.free.shape[1]


def find_flaws(estimator: Estimator, length: int) -> Flaws:
    """Look for flaws, once for each model and length."""
    return estimator.once(
        ("flaws", length), lambda: _undetermined(estimator, length) or _unidentified(estimator, length)
    )


def _undetermined(estimator: Estimator, length: int) -> Flaws | None:
    """Whether the diffuse states' paths through the series are collinear."""
    Z, T = estimator.like._system.design, without_rounding(estimator.like._system.transition)
    A = free = shown_directions(estimator.start.free, Z.any(axis=0), T.any(axis=0))
    if not free.size:
        return None
    rows = []
    for t in range(length if len(Z) > 1 or len(T) > 1 else min(length, len(free))):
        A = T[min(t, len(T) - 1)] @ A if t else A
        rows.append(Z[min(t, len(Z) - 1)] @ A)
    X = np.vstack([*rows, np.zeros((free.shape[1],) * 2)])
    if not np.isfinite(X).all():
        return None
    _, values, vectors = np.linalg.svd(X / np.linalg.norm(X, axis=0).clip(1e-300), full_matrices=False)
    if values[-1] > 1e-11:
        return None
    states = np.flatnonzero(np.abs(free @ vectors[values <= 1e-11].T).max(axis=1) > 1e-3).tolist()
    return Flaws(
        f"The data cannot determine the diffuse states {states}: through the design, they move the series in ways "
        "that cannot be told apart, as two constants or collinear regressors do. Drop one of them."
    )


def _unidentified(estimator: Estimator, length: int) -> Flaws:
    """Whether the information matrix is singular wherever it is looked at. Any data will do for that."""
    y = np.random.default_rng(0).normal(size=(length, estimator.like._system.design.shape[1]))
    free, located = estimator.space.lower < estimator.space.upper, estimator.coordinates().roles == LOCATION
    flat, possible = np.zeros(free.size, bool), False
    for candidate in range(8):
        log_likelihood, information = estimator.information(y, candidate)
        if log_likelihood > -1e11 * y.size and np.isfinite(information).all():
            found = _flat(information, free & located, 1e-14) | _flat(information, free & ~located, 1e-8)
            flat, possible = found if not possible or found.sum() < flat.sum() else flat, True
            if not flat.any():
                return Flaws()
    if not possible:
        return Flaws(
            "The model gives the data no likelihood: some series is an exact function of the others or of its past. "
            "Give it a shock in shock_loadings or noise_variances."
        )
    names = [name for name, own in zip(estimator.space.names, flat, strict=True) if own]
    if len(names) == 1:
        return Flaws(
            of_parameters=f"The data cannot identify {names[0]}: it does not change the likelihood. It may be unused, "
            "or be a constant beside a diffuse level. Remove it, or give it a fixed value."
        )
    return Flaws(
        of_parameters=f"The data cannot identify {', '.join(names)}: they can change together and leave the "
        "likelihood as it is. Remove one of them, or give it a fixed value."
    )


def _flat(information: Array, among: Any, threshold: float) -> Any:
    """The parameters, among some, that have no information or take part in a direction that has none."""
    flat = among & ~(np.diag(information) > 1e-18)
    rest = np.flatnonzero(among & ~flat)
    if rest.size:
        deviations = np.sqrt(np.diag(information)[rest])
        values, vectors = np.linalg.eigh(information[np.ix_(rest, rest)] / np.outer(deviations, deviations))
        flat[rest] = (vectors[:, values < threshold] ** 2).sum(axis=1) > 1e-5
    return flat
