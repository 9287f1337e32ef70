"""Refusals that a keyword may settle. A remedy is tried on the file before it is offered."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from mcstudy.errors import InputError, option

Remedy = Mapping[str, Any]
"""Keywords of `read_series`. The key "" may hold words on when they apply, and None rules a keyword out."""
_PATIENCE = 2.0
"""The seconds of processor time that trying remedies may add to a refusal."""


class Doubt(InputError):
    """A file that cannot be read as asked: the cause, what its owner can do to it, and keywords that may help."""

    def __init__(self, cause: str, remedies: Iterable[Remedy] = (), otherwise: str = "") -> None:
        super().__init__(f"{cause} {otherwise}".strip())
        self.cause, self.remedies, self.otherwise = cause, list(remedies), otherwise


def each(keyword: str, values: Iterable[Any], when: str = "") -> list[Remedy]:
    return [{keyword: value, "": when} for value in values]


def explain(doubt: Doubt, attempt: Callable[[Remedy], object], seconds: float) -> InputError:
    """The refusal, with those of its remedies under which `attempt` succeeds, or meets only doubts that can be settled.

    One reading has taken `seconds` of processor time. The remedies that there is no time to try are only suggested.
    """
    deadline, verb = time.process_time() + _PATIENCE - seconds, "give"

    def works(remedy: Remedy, causes: tuple[str, ...]) -> bool:
        nonlocal verb
        if time.process_time() > deadline:
            verb = "try"
            return True
        try:
            attempt({key: value for key, value in remedy.items() if key})
        except Doubt as further:
            fresh = (other for other in further.remedies if "missing" in other or not set(other) & set(remedy) - {""})
            return further.cause not in causes and any(works({**remedy, **x}, (*causes, further.cause)) for x in fresh)
        except InputError:
            return False
        return True

    offers: dict[str, list[str]] = {}
    for remedy in (remedy for remedy in doubt.remedies if works(remedy, (doubt.cause,))):
        words = " with ".join(option(key, value) for key, value in remedy.items() if key and value is not None)
        offers.setdefault(remedy.get("", ""), []).append(words)
    given = ", or ".join(f"{' or '.join(dict.fromkeys(words))} {when}".strip() for when, words in offers.items())
    advice = f"{doubt.otherwise} Or {verb} {given}." if doubt.otherwise else f"{verb.title()} {given}."
    return InputError(f"{doubt.cause} {advice if given else doubt.otherwise or 'Correct the file.'}")
