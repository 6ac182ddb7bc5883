"""The flags that settle how another tool's file is read. `import` and `fit` share them.

Each one is passed, as it is, to the field of `bench.formats.reading.ReadOptions` with the same name.
"""

from typing import Annotated

import typer

Columns = Annotated[
    str | None,
    typer.Option(
        "--columns",
        metavar="ROLES",
        help="What the columns hold: in order (frequency,real,-imag; _ skips one), "
        "or by header or number (time=Elapsed,current=3).",
    ),
]
Units = Annotated[
    str | None,
    typer.Option(
        "--units", metavar="UNITS", help="The file's units, such as impedance=mohm,current=mA,time=h."
    ),
]
PositiveCurrent = Annotated[
    str | None,
    typer.Option(
        "--positive-current", metavar="charge|discharge", help="What a positive current does in the file."
    ),
]
PositiveImag = Annotated[
    str | None,
    typer.Option(
        "--positive-imag",
        metavar="inductive|capacitive",
        help="What a positive imaginary part or phase is in the file: capacitive if it holds -Im.",
    ),
]
Decimal = Annotated[
    str | None, typer.Option("--decimal", metavar="point|comma", help="The file's decimal mark.")
]
Sheet = Annotated[
    str | None,
    typer.Option("--sheet", metavar="NAME", help="Read only this sheet of a workbook, or MAT variable."),
]
