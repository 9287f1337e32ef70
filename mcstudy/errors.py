"""The errors that mcstudy raises on purpose, and helpers for wording them."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """A mistake in the call or the input. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A run could not go on. What it had stored is kept, and running again resumes."""


def unknown(kind: str, name: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not among the known ones, with the near miss if there is one."""
    return InputError(f"There is no {kind} {name!r}. {suggest(name, known)}")


def suggest(name: object, known: Iterable[object]) -> str:
    """A sentence or two offering the nearest of the known names, and listing them."""
    names = [str(item) for item in known]
    if not names:
        return "There are none to choose from."
    by_lower = {item.lower(): item for item in names}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    guess = f"Did you mean {by_lower[near[0]]!r}? " if near else ""
    listed = ", ".join(names[:20]) + (f" and {len(names) - 20} more" if len(names) > 20 else "")
    return f"{guess}Choose from: {listed}."
