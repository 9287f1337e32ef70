"""The ``mcstudy`` command, and its way of ending for a study's own script."""

import errno
import os
import signal
import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer

import mcstudy
from mcstudy.base.process import ONE_THREAD, collect_garbage_rarely
from mcstudy.cli import clusters, creating, diagnose, importing, options, replaying, running, showing, solving
from mcstudy.errors import InputError, RunError, naming_flags

__all__ = ["run_command"]

# Commands import what they need when they run, so that --help is quick.
app = typer.Typer(
    help="Write one replication; get the paper's table, with error bars, from a laptop or a cluster.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (running.list_, creating.new, running.run, replaying.replay):
    app.command(command.__name__.rstrip("_"))(command)
for command in (showing.table, showing.compare, showing.plot, showing.report, showing.export):  # type: ignore[assignment]
    app.command()(command)
for command in (clusters.submit, clusters.status, clusters.cancel, clusters.merge):  # type: ignore[assignment]
    app.command()(command)
app.command()(solving.solve)
app.command("import")(importing.import_)
app.command()(diagnose.diagnose)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"mcstudy {mcstudy.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    group: Any = context.command
    context.with_resource(naming_flags(options.flags_of(group.commands[context.invoked_subcommand])))


def _interrupt(*_: Any) -> None:
    raise _Interrupted


class _Interrupted(BaseException):
    """Ctrl-C or SIGTERM. Typer would swallow a KeyboardInterrupt without a word."""


def main() -> None:
    run_command(lambda: app(prog_name="mcstudy"))


def run_command(command: Callable[[], object]) -> None:
    """Run a command line's work, with one plain message and the right exit status if it fails.

    It sets up the whole process (one thread for linear algebra, Ctrl-C, UTF-8 output), so call it once, from a script.

    Args:
        command: A function without arguments that does the work.
    """
    os.environ.update(ONE_THREAD)
    collect_garbage_rarely()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    for stream in (sys.stdout, sys.stderr):  # Windows would write files and pipes in a code page without Greek.
        stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")  # type: ignore[union-attr]
    try:
        with naming_flags():
            command()
    except (InputError, RunError) as error:
        print(f"mcstudy: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.errno not in (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOSPC, errno.EDQUOT):
            raise
        sys.exit(
            f"mcstudy: Cannot use {error.filename or 'a file'}: {error.strerror}. Make room or correct the permissions."
        )
    except _Interrupted:
        sys.exit("mcstudy: Stopped. What was stored is kept; the same command resumes.")
