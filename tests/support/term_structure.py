"""The SR approach in plain NumPy and SciPy, date by date, and panels to try it on."""

import numpy as np
from scipy import optimize

from mcstudy.models import term_structure as ts

TRUTH = {
    "decay": 0.077,
    "noise": 0.1,
    "alpha": np.array([0.115, 0.171, -0.279]),
    "h": np.array([[0.99, 0.03, -0.02], [-0.03, 0.94, 0.04], [0.03, 0.02, 0.84]]),
    "Q": np.array([[0.09, -0.01, 0.04], [-0.01, 0.38, 0.01], [0.04, 0.01, 0.80]]),
}


def loadings(decay, maturities):
    slope = (1 - np.exp(-decay * maturities)) / (decay * maturities)
    return np.stack([np.ones_like(slope), slope, slope - np.exp(-decay * maturities)], axis=-1)


def draw(seed, length, bonds, missing=0.0, **changes):
    """Yields, maturities and factors. Beyond the first six bonds, a share is missing."""
    rng = np.random.default_rng(seed)
    maturities = rng.integers(1, 41, (length, bonds)) + 40.0 * (np.arange(bonds) % 3)
    maturities[:, 6:][rng.random(maturities[:, 6:].shape) < missing] = np.nan
    drawn = ts.simulate(rng, ts.nelson_siegel(), TRUTH | changes, maturities)
    return drawn.data.yields, maturities, drawn.factors


def regress(decay, yields, maturities):
    """The factors, loadings and residuals of each date."""
    found = []
    for y, tau in zip(yields, maturities, strict=True):
        seen = ~np.isnan(y)
        Z = loadings(decay, tau[seen])
        x = np.linalg.lstsq(Z, y[seen], rcond=None)[0]
        found.append((x, Z, y[seen] - Z @ x))
    return found


def squares(decay, yields, maturities):
    return sum(v @ v for _, _, v in regress(decay, yields, maturities))


def batched_squares(decay, yields, maturities):
    """The same for a complete panel, with all dates' normal equations at once."""
    Z = loadings(decay, maturities)
    x = np.linalg.solve(Z.swapaxes(1, 2) @ Z, Z.swapaxes(1, 2) @ yields[..., None])
    return np.sum((yields - (Z @ x)[..., 0]) ** 2)


def reference_fit(yields, maturities, objective=squares):
    """Steps 1 and 2, without standard errors."""
    decay = optimize.minimize_scalar(
        objective, bounds=(0.02, 0.3), args=(yields, maturities), method="bounded", options={"xatol": 1e-6}
    ).x
    found = regress(decay, yields, maturities)
    x = np.array([factors for factors, _, _ in found])
    variance = sum(v @ v for _, _, v in found) / (sum(len(v) - 3 for _, _, v in found) - 1)
    U = variance * np.linalg.inv([Z.T @ Z for _, Z, _ in found])
    moments = np.cov(np.hstack([x[:-1], x[1:]]).T, ddof=0)
    h = moments[3:, :3] @ np.linalg.inv(moments[:3, :3] - U[:-1].mean(0))
    w = x[1:] - x[:-1] @ h.T
    Q = np.cov(w.T, ddof=0) - U[1:].mean(0) - h @ U[:-1].mean(0) @ h.T
    return {"decay": decay, "alpha": w.mean(0), "h": h, "Q": Q}
