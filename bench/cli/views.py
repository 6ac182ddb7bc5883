"""report and watch."""

from pathlib import Path
from typing import Annotated

import typer

from bench.errors import CellbenchError, InputError


def report(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN.h5...", help="Finished, live or interrupted runs.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Default: RUN.html, or comparison.html beside the first of several."
        ),
    ] = None,
) -> None:
    """Write one HTML file with the plots and estimates. Several runs are overlaid."""
    from bench.views.report import write_report

    if out is None:
        out = runs[0].parent / (f"{runs[0].stem}.html" if len(runs) == 1 else "comparison.html")
    problems: list[InputError] = []
    print(f"Report: {write_report(runs, out, on_problem=problems.append)}")
    if problems:
        raise CellbenchError("\n".join(f"Left out: {problem}" for problem in problems))


def watch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder that holds the runs.")] = Path(
        "data"
    ),
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. 0.0.0.0 opens the page to your network.")
    ] = "127.0.0.1",
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="N", help="Default: 8750, or any if that is taken."),
    ] = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A further name by which browsers reach this PC.")
    ] = None,
) -> None:
    """Serve a live, read-only page of all runs in a folder."""
    from bench.views.live import serve

    serve(folder, host, port, allow_host or [], lambda line: print(line, flush=True))
