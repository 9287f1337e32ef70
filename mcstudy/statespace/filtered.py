"""The filter's moments with the diffuse part estimated from the data so far. The letters are those of `diffuse`."""

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.statespace.diffuse import COLUMNS, DATES, Diffuse
from mcstudy.statespace.filtering import FILTERED, PREDICTED, Record
from mcstudy.statespace.results import Filtered
from mcstudy.statespace.symbolic import CANCELLED


def innovations(record: Record, diffuse: Diffuse) -> tuple[Array, Array]:
    """The prediction errors and their precisions, (date, series). The precision is 0 where there is no error."""
    errors, precisions, dates = record.errors.copy(), record.precisions[record.source], diffuse.sizes[DATES]
    errors[:dates], precisions[:dates] = np.moveaxis(diffuse.innovations[:dates], -1, 0)
    return errors, precisions


def filtered_moments(log_likelihood: float, record: Record, diffuse: Diffuse) -> Filtered:
    """The result of a filter whose `diffuse` kept its history."""
    means, covariances = record.means, record.covariances[record.source]
    columns, dates = diffuse.sizes[[COLUMNS, DATES]]
    for kind in (PREDICTED, FILTERED) if columns else ():
        triangles = diffuse.triangles[1 + kind : 1 + kind + dates, :columns]
        _add_estimates(diffuse.effects[:dates, kind, :, :columns], triangles, means[:, kind], covariances[:, kind])
    errors, precisions = innovations(record, diffuse)
    return Filtered(
        log_likelihood,
        means[:, PREDICTED],
        covariances[:, PREDICTED],
        means[:, FILTERED],
        covariances[:, FILTERED],
        np.where(precisions > 0, errors * np.sqrt(precisions), np.nan),
    )


def _add_estimates(A: Array, triangles: Array, means: Array, covariances: Array) -> None:
    dates, _, columns = A.shape
    D = np.diagonal(triangles, axis1=1, axis2=2)
    inverse = np.linalg.inv(np.triu(triangles[..., :columns], 1) + np.eye(columns))
    loadings = A @ inverse
    means[:dates] += (loadings @ triangles[..., columns, None])[..., 0]
    covariances[:dates] += (loadings * np.where(np.inf > D, D, 0.0)[:, None]) @ loadings.mT
    for t in np.flatnonzero(np.isinf(D).any(axis=1)):
        unknown = inverse[t][:, np.isinf(D[t])]
        shown = A[t] @ unknown
        shown[np.abs(shown) <= CANCELLED * (np.abs(A[t]) @ np.abs(unknown))] = 0.0
        projection = shown @ np.linalg.pinv(unknown)
        means[t] -= projection @ inverse[t] @ triangles[t, :, columns]  # The limit takes the shortest b that fits.
        unbounded = projection @ projection.T
        sizes = np.sqrt(np.diag(unbounded))
        infinite = np.abs(unbounded) > CANCELLED * np.outer(sizes, sizes)
        covariances[t][infinite] = np.copysign(np.inf, unbounded[infinite])
