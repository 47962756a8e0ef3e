"""The `pprdr` command. Each subcommand lives in its own module and imports the library only when it runs."""

import sys

import typer

from pprdr.model.errors import PprdrError

app = typer.Typer(
    help="Place CDN replicas and distribute requests, with a proven gap.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def main() -> None:
    """Run the command line, and turn our own errors into a message and an exit code."""
    try:
        app()
    except PprdrError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
