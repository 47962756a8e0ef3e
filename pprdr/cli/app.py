"""The `pprdr` command. Each subcommand lives in its own module and imports the library only when it runs."""

import errno
from collections.abc import Callable
from typing import Annotated, Any

import typer

from pprdr import __version__
from pprdr.cli.check import check
from pprdr.cli.compare import compare
from pprdr.cli.convert import convert
from pprdr.cli.gen import gen
from pprdr.cli.gen_log import gen_log
from pprdr.cli.help_text import GroupedCommands, GroupedOptions
from pprdr.cli.import_logs import import_command
from pprdr.cli.output import fail, say, show_library_warnings
from pprdr.cli.plan import plan
from pprdr.cli.replay import replay
from pprdr.cli.report import report
from pprdr.cli.route import route
from pprdr.cli.run import run
from pprdr.cli.simulate import simulate
from pprdr.cli.solve import solve
from pprdr.cli.sweep import sweep
from pprdr.cli.validate import validate
from pprdr.model.errors import PprdrError

_ADVICE = {
    errno.ENOSPC: "Free some space, or write elsewhere with --out.",
    errno.EDQUOT: "Free some space, or write elsewhere with --out.",
    errno.EROFS: "Write elsewhere with --out.",
    errno.EACCES: "Check its permissions, or choose another path.",
}


class _Commands(GroupedCommands):
    """Turns every failure that is not a bug into a message and an exit code."""

    def main(self, *args: Any, **settings: Any) -> Any:
        show_library_warnings()
        try:
            return super().main(*args, **settings)
        except PprdrError as error:
            message, code = str(error), error.exit_code
        except OSError as error:
            message, code = _describe(error), 1
        except MemoryError:
            message, code = "out of memory. Try a smaller instance, or a machine with more memory.", 1
        fail(message)
        raise SystemExit(code)


def _describe(error: OSError) -> str:
    place = f"{error.filename}: " if error.filename else ""
    return f"{place}{error.strerror or error}. {_ADVICE.get(error.errno or 0, '')}".rstrip()


def _show_version(wanted: bool) -> None:
    if wanted:
        say(f"pprdr {__version__}")
        raise typer.Exit


app = typer.Typer(
    cls=_Commands,
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


@app.callback()
def _pprdr(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Decide which servers of a CDN hold which contents, and who serves each request.

    pprdr is two tools. Researchers solve the period model, in which all requests are known in advance, and
    get a proven bound beside each solution. Operators replay their own log through models of real caches,
    and plan which files to keep at each site tomorrow.

    Example for a researcher:
      pprdr gen --class D --servers 50 --out 50D
      pprdr solve 50D --gap 0.1% --out best
      pprdr check 50D best

    Example for an operator:
      pprdr import access.log --disk 50GB --out mine
      pprdr replay mine --disk 50GB,150GB

    `pprdr COMMAND --help` has each command's options, and an example.
    """


_COMMANDS: dict[str, list[tuple[str, Callable[..., None], str]]] = {
    "Commands for researchers (the period model)": [
        ("gen", gen, "Generate an instance of the paper's classes A to D."),
        ("solve", solve, "Find a solution, and prove how far from optimal it can be."),
        ("check", check, "Check a solution's rules, its cost and its certificate."),
        ("route", route, "Find the cheapest deliveries for replicas that you chose."),
        ("simulate", simulate, "Run a policy that does not know the future."),
        ("compare", compare, "Compare such policies with the proven bound."),
        ("sweep", sweep, "Show what more disk or bandwidth would save."),
        ("run", run, "Run a pipeline of many solves, and write a dataset."),
    ],
    "Commands for operators (real caches)": [
        ("import", import_command, "Make an instance from access logs."),
        ("replay", replay, "Replay a log through caches: why they miss, and what would help."),
        ("plan", plan, "Plan what each site should pin, and test that on the past."),
        ("gen-log", gen_log, "Generate a synthetic log to try these commands on."),
    ],
    "Commands for both": [
        ("validate", validate, "Check an instance, a dataset or a saved result."),
        ("convert", convert, "Write an instance in another format, or as a MILP."),
        ("report", report, "Draw a result as one HTML page."),
    ],
}
"""Under each heading of the help: a command's name, its function and its summary."""

for _heading, _commands in _COMMANDS.items():
    for _name, _function, _summary in _commands:
        app.command(_name, cls=GroupedOptions, short_help=_summary, rich_help_panel=_heading)(_function)
