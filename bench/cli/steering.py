"""status, pause, stop and off."""

import json
from pathlib import Path
from typing import Annotated

import typer

from bench.cli.files import BenchOption

RunArgument = Annotated[Path, typer.Argument(metavar="RUN.h5")]


def status(
    path: RunArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON and nothing else.")] = False,
) -> None:
    """Show a run's state, step, latest readings and time left."""
    from bench.views.terminal import status_text
    from bench.workflows.steering import status_of

    found = status_of(path)
    print(json.dumps(found, indent=2) if as_json else status_text(found))


def pause(path: RunArgument) -> None:
    """Pause a run, with its outputs off.

    Its process stays, and keeps the instruments and the chamber's temperature, until `resume` or `stop`.
    """
    from bench.workflows import steering

    print(f"{path} is {steering.pause(path)}.")


def stop(path: RunArgument) -> None:
    """End a run for now, and free its instruments.

    The outputs go off and a chamber returns to room temperature. `resume` goes on from there.
    """
    from bench.workflows import steering

    print(f"{path} is {steering.stop(path)}.")


def off(bench: BenchOption) -> None:
    """Switch every output of a bench off now.

    A run that is using the bench is stopped, and can be resumed.
    """
    from bench.protocol.loading import load_bench
    from bench.workflows.steering import switch_off

    print(*switch_off(load_bench(bench)), "Every output is off, and was read back.", sep="\n")
