"""probe."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from bench.cli.files import BenchOption
from bench.errors import CellbenchError


def probe(
    bench: BenchOption,
    cell: Annotated[
        str | None,
        typer.Option(
            metavar="C", help="The cell that is attached, to try the protection set from its limits."
        ),
    ] = None,
    current: Annotated[
        str | None,
        typer.Option(
            metavar="I",
            help="Also pass this current, such as 20mA or C/20, for a second each way. Needs --cell.",
        ),
    ] = None,
    deadman: Annotated[
        bool, typer.Option("--deadman", help="Be guided through a test of a Keithley's dead-man.")
    ] = False,
    sim: Annotated[bool, typer.Option("--sim", help="Rehearse on the doubles.")] = False,
    trace: Annotated[
        bool, typer.Option("--trace", help="Add all SCPI traffic to probe.scpi.log, for a bug report.")
    ] = False,
) -> None:
    """Commission a bench: identities, settings with their read-backs, and the cell's voltage.

    No current flows unless you give --current. It ends with a table that you can send with a bug report.
    """
    from bench.protocol.loading import load_bench, load_cell
    from bench.views.probe import probe_table
    from bench.workflows import probe as probing

    def guide(instruction: str) -> None:
        print(instruction, flush=True)
        if not sim and sys.stdin.isatty():
            typer.prompt("Then press Enter", default="", show_default=False)

    request = probing.Request(load_bench(bench), load_cell(cell) if cell else None, current, deadman, sim)
    with ExitStack() as files:
        log = files.enter_context(Path("probe.scpi.log").open("a", encoding="utf-8")) if trace else None
        findings = probing.probe(request, guide, log)
    print(probe_table(findings, sim))
    if failed := sum(finding.verdict == "FAILED" for finding in findings):
        raise CellbenchError(f"{failed} of {len(findings)} checks failed.")
