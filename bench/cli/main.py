"""The entry point: the list of commands, and expected failures turned into exit statuses."""

import io
import os
import sys
from collections.abc import Callable
from typing import Annotated

import typer

from bench.cli import (
    analysis,
    calibrate,
    campaign,
    commission,
    exchange,
    files,
    reproduce,
    sim,
    steering,
    twin,
    views,
)
from bench.errors import CellbenchError, InputError
from bench.threads import ONE_THREAD
from bench.version import __version__
from instruments.errors import InstrumentError

app = typer.Typer(
    help="Run battery test campaigns on SCPI instruments or their doubles, and analyse the runs. "
    "New here? Try `cellbench demo`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"]},
)

_COMMANDS: dict[str, tuple[Callable[..., None], str]] = {
    "demo": (campaign.demo, "Run a short simulated campaign, and write its report."),
    "init": (files.init, "Copy the shipped protocols, benches and cells for editing."),
    "check": (files.check, "Check a protocol against a bench and a cell."),
    "run": (campaign.run, "Run a campaign."),
    "status": (steering.status, "Show how far a run has got."),
    "pause": (steering.pause, "Pause a run, with its outputs off."),
    "stop": (steering.stop, "End a run for now, and free its instruments."),
    "resume": (campaign.resume, "Go on with a paused, stopped or interrupted run."),
    "watch": (views.watch, "Serve a live page of all runs in a folder."),
    "off": (steering.off, "Switch every output of a bench off now."),
    "probe": (commission.probe, "Try a bench's instruments, on its first day."),
    "calibrate": (calibrate.calibrate, "Calibrate an analyzer against a reference."),
    "import": (exchange.import_, "Make a run from other tools' files."),
    "fit": (analysis.fit, "Fit a circuit to each impedance spectrum in a file."),
    "analyze": (analysis.analyze, "Run the estimators again over stored runs."),
    "report": (views.report, "Write one HTML file with the plots and estimates."),
    "export": (exchange.export, "Write a run in a format that other tools read."),
    "sim": (sim.sim, "Serve a bench's doubles on loopback ports, in real time."),
    "twin": (twin.twin, "Fit a cell file's simulation to runs."),
    "replay": (twin.replay, "Run a stored run again on the doubles, and compare."),
    "reproduce": (reproduce.reproduce, "Simulate a paper's experiment, and compare its figures."),
}
for _name, (_function, _summary) in _COMMANDS.items():
    app.command(_name, short_help=_summary)(_function)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"cellbench {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Options that belong to no one command."""


def main() -> None:
    for variable, value in ONE_THREAD.items():
        os.environ.setdefault(variable, value)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a label need not fit the console's code page
    try:
        app(prog_name="cellbench")
    except (CellbenchError, InstrumentError, OSError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
