"""A study's method that fits a family, tests its shocks, and does so again on a bootstrap sample."""

import contextlib
import functools
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcstudy.base.arrays import Array
from mcstudy.base.kernel_cache import WARM_UPS
from mcstudy.diagnostics.battery import COMPONENTS, normality_block
from mcstudy.diagnostics.hypotheses import Hypothesis
from mcstudy.errors import InputError, suggest
from mcstudy.kernels import Status, Streams
from mcstudy.models import families, local_level
from mcstudy.statespace.block import ModelBlock
from mcstudy.statespace.families import BURN_IN
from mcstudy.study.functions import Bootstrapped, batched

_OFFERED = ("shocks", "sample", "model")
_BY_TEST = ("statistic", "pvalue", "hac_pvalue")


class FitAndTest(Bootstrapped):
    """A method that fits a family to each sample and tests its shocks, with the parametric bootstrap.

    Each replication draws one bootstrap sample, with normal shocks, its own estimates and its own gaps. That sample is
    fitted and tested too. All of it runs a block at a time, and all the tests share the two fits.

    It stores `statistic`, `pvalue` and `hac_pvalue` by test and component, the first two also as `bootstrap_...`;
    `estimate` by parameter; and whether the fit is on a `boundary`. Give the experiment its `dims` and `coords`.

    Args:
        family: A `mcstudy.statespace.Family`, or a module such as `mcstudy.models.local_level`.
        tests: By name. Each is a hypothesis of `mcstudy.diagnostics`, or a function of your own. That may ask by name
            for the smoothed `shocks`, (time, shock), the `sample`, and the fitted `model`. It returns a SciPy result,
            a dict of `statistic` and `pvalue`, or a statistic that is large under the alternative. One number stands
            in the row GH, as a test of everything; three are Kt, Sk and GH.
        hac: Whether to compute the p-values with HAC variances.

    Example:
        >>> from scipy import stats
        >>> from mcstudy import diagnostics
        >>> from mcstudy.models import local_level
        >>> tests = {"level": diagnostics.joint([0]), "JB": lambda shocks: stats.jarque_bera(shocks[1:, 0])}
        >>> FitAndTest(local_level, tests).coords
        {'test': ['level', 'JB'], 'component': ['Kt', 'Sk', 'GH']}
    """

    dims: dict[str, tuple[str, ...]]
    """The names of its results' axes."""
    coords: dict[str, list[str]]
    """Their labels."""

    def __init__(self, family: Any, tests: Mapping[str, Hypothesis | Callable[..., Any]], *, hac: bool = True) -> None:
        if not (hasattr(family, "fit_block") and hasattr(family, "models")):
            raise InputError(f"family must be a statespace.Family, or a module such as local_level; got {family!r}.")
        if not isinstance(tests, Mapping) or not tests:
            raise InputError('tests must map names to hypotheses or functions, such as {"level": joint([0])}.')
        own = {name: _asks_for(name, test) for name, test in tests.items() if not isinstance(test, Hypothesis)}
        steps = _Steps(family.fit_block, family.models, dict(tests), own, hac)
        super().__init__(batched(steps.fit_and_test), batched(steps.resample))
        _compile_ahead(family if getattr(family, "__name__", "").startswith("mcstudy.models.") else None)
        dims = dict.fromkeys(_BY_TEST[: 2 + hac], ("test", "component")) | {"estimate": ("parameter",)}
        object.__setattr__(self, "dims", dims)
        object.__setattr__(self, "coords", {"test": list(tests), "component": list(COMPONENTS)})


@dataclass(frozen=True)
class _Steps:
    fit_block: Callable[..., Any]
    models: Callable[..., ModelBlock]
    tests: dict[str, Any]
    arguments: dict[str, list[str]]
    """What each of the user's tests asks for."""
    hac: bool

    def fit_and_test(self, samples: Any) -> dict[str, Any]:
        resampled = isinstance(samples, Mapping)
        y = np.asarray(samples["resampled"] if resampled else samples, float)
        y = y[..., None] if y.ndim == 2 else y
        fits = self.fit_block(y)
        models, values = self.models(fits.parameters), np.full((3, len(y), len(self.tests), 3), np.nan)
        failure, built_in = fits.failure, np.array([name not in self.arguments for name in self.tests])
        if built_in.any():
            hypotheses = {name: test for name, test in self.tests.items() if name not in self.arguments}
            found = normality_block(models, y, hypotheses, hac=self.hac and not resampled)
            values[:, :, built_in] = found.statistic, found.pvalue, found.hac_pvalue
        shocks = models.smooth_shocks(y)[1] if self.arguments else y
        for index in np.flatnonzero(fits.status <= Status.BOUNDARY).tolist() if self.arguments else ():
            offered = {"shocks": shocks[index], "sample": y[index], "model": models[index % len(models)]}
            for column, (name, test) in enumerate(self.tests.items()):
                if name in self.arguments:
                    given = {
                        key: offered[key] if key == "model" else offered[key].copy() for key in self.arguments[name]
                    }
                    values[:2, index, column] = _as_components(name, test(*given.values()))
        results = dict(zip(_BY_TEST[: 2 + self.hac], values, strict=False))
        return results | {"estimate": fits.parameters, "boundary": fits.status == Status.BOUNDARY, "failure": failure}

    def resample(self, samples: Any, streams: Streams, result: Mapping[str, Any]) -> dict[str, Array]:
        """The samples are marked, so that their HAC variances are not computed for nothing."""
        gaps = np.isnan(np.asarray(samples, float))
        drawn = self.models(result["estimate"]).simulate(streams, gaps.shape[1], burn_in=BURN_IN)
        drawn[gaps] = np.nan
        return {"resampled": drawn}


def _noise(series: int) -> Array:
    return np.random.default_rng(0).normal(size=(2, 30, series))


@functools.cache
def _compile_ahead(bundled: Any) -> None:
    WARM_UPS.extend([functools.partial(_warm_fit, bundled), _warm_battery])


def _warm_fit(bundled: Any) -> None:
    """A user's own family never sees made-up data: another one compiles the kernels that all of them share."""
    for series in (3, 2, 1):
        with contextlib.suppress(InputError):
            (bundled or families.structural()).fit_block(_noise(series))
            return


def _warm_battery() -> None:
    normality_block(local_level.models(np.ones((2, 2))), _noise(1))


def _asks_for(name: str, test: Any) -> list[str]:
    if not callable(test):
        raise InputError(f"Test {name!r} must be a hypothesis, such as joint([0]), or a function; got {test!r}.")
    asked = [
        p.name
        for p in inspect.signature(test).parameters.values()
        if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]
    for argument in asked:
        if argument not in _OFFERED:
            raise InputError(
                f"Test {name!r} asks for {argument!r}, which is not on offer. {suggest(argument, _OFFERED)}"
            )
    return asked


def _as_components(name: str, result: Any) -> Array:
    """The statistic and the p-value, by component."""
    if isinstance(result, Mapping):
        given = [result.get(key) for key in ("statistic", "pvalue")]
    elif hasattr(result, "pvalue") or hasattr(result, "statistic"):
        given = [getattr(result, key, None) for key in ("statistic", "pvalue")]
    else:
        given = [None, None] if isinstance(result, tuple) else [result, None]
    sizes = {np.size(value) for value in given if value is not None}
    if sizes not in ({1}, {3}) or (sizes == {3} and not isinstance(result, Mapping)):
        raise InputError(
            f"Test {name!r} must return a SciPy result for one series, a statistic, or a dict of `statistic` and "
            f"`pvalue`, each one number or three (Kt, Sk, GH); got {result!r}. Make each shock's test its own."
        )
    out = np.full((2, 3), np.nan)
    for row, value in zip(out, given, strict=True):
        if value is not None:
            row[-np.size(value) :] = np.ravel(value)
    return out
