"""`import` and `export`."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Annotated

import typer

from bench.cli import read_options as flags
from bench.errors import InputError


def import_(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Files of one cell, in order.")],
    out: Annotated[Path, typer.Option(metavar="RUN.h5", help="The run to make.")],
    capacity: Annotated[
        str | None, typer.Option(metavar="CHARGE", help="The cell's rated capacity, such as 2.9Ah.")
    ] = None,
    columns: flags.Columns = None,
    units: flags.Units = None,
    positive_current: flags.PositiveCurrent = None,
    positive_imag: flags.PositiveImag = None,
    decimal: flags.Decimal = None,
    sheet: flags.Sheet = None,
) -> None:
    """Make a run from other tools' spectra, time series or tables of capacity, and say what was assumed."""
    from bench.formats.importing import import_files
    from bench.formats.options import ReadOptions

    options = ReadOptions(columns, units, positive_current, positive_imag, decimal, sheet)
    with import_files(files, out, options, _amp_hours(capacity)) as run:
        for event in run.events:
            typer.echo("".join(c if c.isprintable() else " " for c in event.message))
        counts = Counter(
            spectra=len(run.spectra),
            samples=len(run.samples),
            steps=len(run.steps),
            cycles=len({step.cycle for step in run.steps} - {0}),
        )
    typer.echo(f"Wrote {out} ({', '.join(f'{name}: {count}' for name, count in (+counts).items())}).")


def _amp_hours(text: str | None) -> float:
    if text is None:
        return math.nan
    given = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(m?)Ah\s*", text, re.IGNORECASE)
    if not given or not float(given[1]):
        raise InputError(f"--capacity needs a number above 0 and a unit, as in 2.9Ah or 45mAh, not {text!r}.")
    return float(given[1]) / (1000 if given[2] else 1)


def export(
    run: Annotated[
        Path,
        typer.Argument(
            metavar="RUN.h5", help="A stored, imported or live run. pybamm also takes a cell file."
        ),
    ],
    to: Annotated[
        str,
        typer.Option(
            metavar="FORMAT",
            help="bdf, samples, steps, cycles, fits, csv (those four), spectra or pybamm.",
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH", help="A new file, or a folder for csv and spectra. By default, beside the run."
        ),
    ] = None,
) -> None:
    """Write a run in a format that other tools read. Nothing is overwritten."""
    if to.lower() == "pybamm":
        from bench.views.plain import say
        from bench.workflows.twin.to_pybamm import export_pybamm

        say(export_pybamm(run, out))
        return

    from bench.formats import exporting
    from bench.storage.reading import open_run

    with open_run(run) as opened:
        written = exporting.export(opened, to, out)
    if len(written) > 4:
        typer.echo(f"Wrote {len(written)} files in {written[0].parent}.")
    else:
        typer.echo("\n".join(f"Wrote {path}." for path in written))
