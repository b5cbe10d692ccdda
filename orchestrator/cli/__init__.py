"""The `wattlab` command line.

Each command imports its heavy modules itself, so that `--help` is instant. A command's docstring is
its help text.
"""

import gc
import sys
from typing import Annotated

import typer

from orchestrator import __version__
from orchestrator.cli import (
    advise,
    doctor,
    inspect,
    lifecycle,
    new_validate,
    plan,
    report_compare,
    reproduce,
    run,
    sweep,
    terminal,
)
from orchestrator.errors import WattlabError
from orchestrator.progress import progress_to

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog="Exit status: 0 passed, 1 an expectation failed, 2 bad input, 3 this machine could not "
    "run the lab or the measurement is not valid, 130 interrupted.",
)
app.command()(run.run)
app.command()(run.simulate)
app.command()(plan.plan)
app.command()(advise.advise)
app.command()(inspect.inspect)
app.command()(lifecycle.up)
app.command()(lifecycle.down)
app.command()(lifecycle.ls)
app.command("exec", context_settings={"allow_interspersed_args": False})(lifecycle.execute)
app.command()(lifecycle.inject)
app.command()(lifecycle.clean)
app.command()(lifecycle.export)
app.command(hidden=True)(run.agent)
app.command()(doctor.doctor)
app.command()(report_compare.report)
app.command()(report_compare.compare)
app.command()(new_validate.new)
app.command()(new_validate.validate)
app.command()(sweep.sweep)
app.command()(reproduce.reproduce)


def _show_version(requested: bool) -> None:
    if requested:
        print(f"wattlab {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """A testbed for energy-aware networking. Try: wattlab simulate atlanta-senator"""


def main() -> None:
    """Run the command line, and turn an error into a message and an exit status."""
    # Labs and plans are many small, long-lived objects, which the garbage collector scans too often
    # at its default threshold.
    gc.set_threshold(100_000)
    try:
        with progress_to(terminal.log):
            app(prog_name="wattlab")
    except WattlabError as error:
        terminal.exit_with_error(str(error), error.exit_status)
    except OSError as error:
        terminal.exit_with_error(
            f"{error.filename or 'This machine'}: {error.strerror or error}.", 3
        )
    except KeyboardInterrupt:
        sys.exit(130)
