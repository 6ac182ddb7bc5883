"""`twin` and `replay`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from bench.errors import CellbenchError


def twin(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN.h5...", help="Stored or imported runs of one cell.")
    ],
    out: Annotated[Path, typer.Option(metavar="CELL.yaml", help="The cell file to make.")],
    cell: Annotated[
        str | None,
        typer.Option(
            metavar="C", help="Take the name, rated capacity, voltages and limits from this cell file."
        ),
    ] = None,
) -> None:
    """Make a cell file whose simulation is fitted to runs, and say what they could not determine.

    It uses whatever the runs hold. The best are an OCV test, and spectra at several states of charge.
    """
    from bench.views.plain import say
    from bench.workflows.twin.fitting import write_twin
    from bench.workflows.twin.remarks import listed

    fitted = write_twin(runs, out, cell)
    say([*listed(fitted.findings, fitted.doubts), "", f"Wrote {out}."][1:])


def replay(
    run: Annotated[Path, typer.Argument(metavar="RUN.h5", help="A simulated, measured or imported run.")],
    out: Annotated[
        Path | None, typer.Option(metavar="NEW.h5", help="The run to make. Default: a new name under data/.")
    ] = None,
    cell: Annotated[
        str | None,
        typer.Option(metavar="C", help="Simulate this cell file's cell, instead of fitting a twin."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with every step, and nothing else.")
    ] = False,
) -> None:
    """Run a stored run's protocol again on the doubles, and compare the two step by step.

    A simulated run is repeated with its seed. An imported run has no protocol, so its current is replayed.
    """
    from bench.views.plain import progress_bar, say
    from bench.views.replay import replay_json, replay_lines
    from bench.workflows.replay import replaying

    with progress_bar("Replaying") as advance:
        found = replaying.replay(run, out, cell, advance)
    if as_json:
        print(json.dumps(replay_json(found), allow_nan=False))
    else:
        say(replay_lines(found))
    if found.error:
        raise CellbenchError(found.error)
