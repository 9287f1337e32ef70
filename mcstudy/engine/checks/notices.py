"""What a design does that its author may not have meant."""

from mcstudy.study.experiment import Experiment, bind, setup_factors, shared_factors
from mcstudy.study.request import Request


def redrawn_samples(experiment: Experiment, request: Request) -> str | None:
    """The notice for factors that only tune a method, and yet get samples of their own."""
    calls = bind(experiment)
    drawing = {*calls.dgp.names, *(calls.setup.names if calls.setup else ()), *shared_factors(experiment)}
    analysing = [calls.score, *(call for pair in calls.methods.values() for call in pair)]
    asked = {name for call in analysing if call for name in call.names}
    tuning = [name for name in _varying(request) if name in asked - drawing]
    if not tuning:
        return None
    return (
        f"The DGP does not ask for {_listed(tuning)}, yet each value gets other samples, which blurs comparisons "
        f"between them. To share the samples, give the experiment "
        f"common_random_numbers={[*shared_factors(experiment), *tuning]!r}."
    )


def redrawn_setup(experiment: Experiment, request: Request) -> str | None:
    """The warning for a set-up that draws, and draws again for factors that it does not ask for."""
    setup = bind(experiment).setup
    if setup is None or experiment.share_setup is not None:
        return None
    unasked = [name for name in _varying(request) if name in setup_factors(experiment) and name not in setup.names]
    if not unasked:
        return None
    return (
        f"The set-up is drawn anew for each value of {_listed(unasked)}, which it does not ask for, so those cells "
        "also differ in their random design. Give the experiment share_setup=True to share one, or share_setup=False "
        "if this is meant."
    )


def _varying(request: Request) -> list[str]:
    return [name for name, values in request.factors.items() if len(values) > 1]


def _listed(names: list[str]) -> str:
    return " or ".join(map(repr, names))
