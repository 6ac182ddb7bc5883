"""`check` and `init`."""

from pathlib import Path
from typing import Annotated

import typer

from bench.errors import InputError

ProtocolArgument = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A protocol file, or the name of a shipped one.")
]
BenchOption = Annotated[
    str, typer.Option("--bench", metavar="BENCH", help="A bench file, or the name of a shipped one.")
]
CellOption = Annotated[
    str, typer.Option("--cell", metavar="CELL", help="A cell file, or the name of a shipped one.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Change one of the protocol's parameters; may be repeated."
    ),
]


def parse_settings(settings: list[str] | None) -> dict[str, str]:
    parsed: dict[str, str] = {}
    for setting in settings or ():
        name, equals, value = (part.strip() for part in setting.partition("="))
        if not (name and equals):
            raise InputError(f"--set {setting!r} is not NAME=VALUE; write it like --set cycles=5.")
        if name in parsed:
            raise InputError(f"--set {name!r} is given twice; keep one.")
        parsed[name] = value
    return parsed


def check(
    protocol: ProtocolArgument, bench: BenchOption, cell: CellOption, settings: SetOption = None
) -> None:
    """Check a protocol against a bench and a cell, and say what it will take. Touches no instrument."""
    from bench.protocol.loading import load_campaign
    from bench.views.plan import plan_text

    print(plan_text(load_campaign(protocol, bench, cell, parse_settings(settings))))


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put them; made if missing.")],
) -> None:
    """Copy the shipped protocols, benches and cells for editing. Never overwrites a file."""
    from bench.protocol.starter import write_starter

    written, kept = write_starter(folder)
    for path in kept:
        print(f"Kept {path}, which differs from the shipped one. Delete it to get that again.")
    print(f"Wrote {len(written)} files in {folder}. From there, try:")
    print("  cellbench check protocols/aging.yaml --bench configs/benches/smu.yaml --cell lir2032")
