"""`sim`."""

from pathlib import Path
from typing import Annotated

import typer

from bench.cli.files import BenchOption, CellOption


def sim(
    bench: BenchOption,
    cell: CellOption,
    write: Annotated[
        Path,
        typer.Option("--write", metavar="FILE", help="The bench file to write, once the doubles listen."),
    ],
    seed: Annotated[int, typer.Option(min=0, help="Seeds the noise and the random faults.")] = 0,
) -> None:
    """Serve a bench's doubles on free loopback ports, in real time, until Ctrl-C."""
    from bench.workflows.serving import serve_bench

    def announce(addresses: dict[str, str]) -> None:
        lines = [f"{name}: {address}" for name, address in addresses.items()]
        print(*lines, f"Use them with --bench {write}. Ctrl-C ends the simulation.", sep="\n", flush=True)

    serve_bench(bench, cell, write, seed, announce)
