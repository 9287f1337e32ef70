"""The errors that mcstudy raises on purpose, and helpers for wording them."""

import contextlib
import contextvars
import difflib
import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping

_flag_of: contextvars.ContextVar[Callable[[str], str | None]] = contextvars.ContextVar(
    "flag_of", default=lambda _: None
)


class InputError(ValueError):
    """A mistake in the call or the input. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A run could not go on. What it had stored is kept, and running again resumes."""


def option(keyword: str, value: object = ...) -> str:
    """An argument as the reader of a message would write it: a keyword in Python, a flag on the command line.

    Every message that names an argument which a command also offers words it with this, when the message is
    made (not at import). A keyword for which the running command has no flag stays a keyword.

    | call | in Python | on the command line |
    |---|---|---|
    | ``option("date_order")`` | `date_order` | --date-order |
    | ``option("on_change", "keep")`` | `on_change='keep'` | --on-change keep |
    | ``option("columns", ["a", "b"])`` | `columns=['a', 'b']` | --columns a,b |
    | ``option("null", {"shift": 0})`` | `null={'shift': 0}` | --null shift=0 |
    | ``option("retry_failed", True)`` | `retry_failed=True` | --retry-failed |
    | ``option("start")`` | `start` | --from |

    A keyword's flag is the one of its name, or that of the command's parameter of its name. The few others are
    in `mcstudy.cli.options.RENAMED`.
    """
    flag = _flag_of.get()(keyword)
    if flag is None:
        return f"`{keyword}`" if value is ... else f"`{keyword}={value!r}`"
    if value is ... or isinstance(value, bool):
        return flag if value else f"--no-{flag[2:]}"
    if isinstance(value, Mapping):
        return " ".join(f"{flag} {shlex.quote(f'{key}={_typed(item)}')}" for key, item in value.items())
    return f"{flag} {shlex.quote(_typed(value))}"


def on_command_line() -> bool:
    """Whether messages are for a user of the command, for the few that differ by more than an `option`."""
    return _flag_of.get()("help") is not None


@contextlib.contextmanager
def naming_flags(flags: Mapping[str, str] | None = None) -> Iterator[None]:
    """Have `option` name flags: those given, by keyword, or else one for every keyword."""
    token = _flag_of.set((lambda k: "--" + k.replace("_", "-")) if flags is None else {"help": "--help", **flags}.get)
    try:
        yield
    finally:
        _flag_of.reset(token)


def _typed(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_typed, value))
    return "none" if value is None else str(value)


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
