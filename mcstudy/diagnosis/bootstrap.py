"""Parametric bootstrap p-values, as a one-cell experiment."""

import tempfile
from collections.abc import Mapping
from typing import Any

import numpy as np

import mcstudy
from mcstudy import diagnostics
from mcstudy.base.arrays import Array
from mcstudy.diagnosis.subjects import Subject


def bootstrap_pvalues(
    subject: Subject, tests: Mapping[str, diagnostics.Hypothesis], count: int, seed: int, workers: int
) -> tuple[Array, list[str]]:
    """The p-values by test and component, flattened, and what must be read beside them.

    Samples have normal shocks, the estimated parameters and the data's own gaps.
    """
    model, refit, gaps = subject.model, subject.refit, subject.data.isna().to_numpy()

    def resample(rng: np.random.Generator, T: int) -> Array:
        return np.where(gaps, np.nan, model.simulate(rng, T).data)

    @mcstudy.batched
    def battery(samples: Array) -> dict[str, Any]:
        models, failure = refit(samples) if refit else (model, [""] * len(samples))
        pairs = zip(models, samples[:, None], strict=True) if isinstance(models, list) else [(models, samples)]
        extremity = [_extremity(diagnostics.normality_block(own, y, tests)) for own, y in pairs]
        return {"extremity": np.vstack(extremity), "failure": failure}

    experiment = mcstudy.Experiment(
        "bootstrap", {"T": [len(gaps)]}, resample, {"battery": battery}, count, seed, dims={"extremity": "entry"}
    )
    with tempfile.TemporaryDirectory() as folder:
        drawn = mcstudy.run(experiment, folder, workers=workers, progress=False)["extremity"].values
    drawn = drawn.reshape(count, -1)
    drawn = drawn[~np.isnan(drawn).any(axis=1)]
    observed = _extremity(diagnostics.normality_block(model, subject.data.to_numpy()[None], tests))
    remarks = []
    if len(drawn) < count:
        remarks.append(f"{count - len(drawn)} of {count} bootstrap samples failed. The p-values use the rest.")
    if not refit:
        remarks.append("The bootstrap holds the parameters fixed, so it ignores the error in estimating them.")
    return (1 + (drawn >= observed).sum(axis=0)) / (1 + len(drawn)), remarks


def _extremity(found: diagnostics.BlockBattery) -> Array:
    """What samples are ranked by. The p-value comes first, since it orders those whose Kt is clipped to 0."""
    return np.where(np.isnan(found.pvalue), found.statistic, -found.pvalue).reshape(len(found.pvalue), -1)
