"""The entry point: the list of commands, and expected failures turned into exit statuses."""

import importlib
import importlib.util
import io
import sys

import typer

from bench.errors import CellbenchError, InputError
from instruments.errors import InstrumentError

app = typer.Typer(
    help="Run battery test campaigns on SCPI instruments or their doubles, and analyse the runs.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

for _name in ("campaign", "files", "steering", "commission", "sim", "calibrate", "analysis", "exchange", "twin", "reproduce", "views"):
    if importlib.util.find_spec(f"bench.cli.{_name}"):
        try:
            for _command, _function in importlib.import_module(f"bench.cli.{_name}").COMMANDS.items():
                app.command(_command)(_function)
        except Exception as _error:
            print(f"bench.cli.{_name}: {_error!r}", file=sys.stderr)


@app.callback()
def _options() -> None:
    pass


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a label need not fit the console's code page
    try:
        app(prog_name="cellbench")
    except (CellbenchError, InstrumentError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
