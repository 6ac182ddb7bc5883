"""calibrate."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli.files import BenchOption, CellOption
from bench.errors import CellbenchError, InputError


def calibrate(
    bench: BenchOption,
    cell: CellOption,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path("calibration.json"),
    run: Annotated[
        Path | None,
        typer.Option(metavar="RUN.h5", help="The run that holds the loads. Default: FILE, ending in .h5."),
    ] = None,
    analyzer: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to calibrate. Default: the VIA, or the first.")
    ] = None,
    reference: Annotated[
        str | None, typer.Option(metavar="NAME", help="The analyzer to trust. Default: the next one.")
    ] = None,
    low: Annotated[str, typer.Option("--from", metavar="FREQUENCY", help="One end of the band.")] = "12 Hz",
    high: Annotated[str, typer.Option("--to", metavar="FREQUENCY", help="The other end.")] = "3 kHz",
    points: Annotated[int, typer.Option(metavar="N", help="Frequencies, evenly spaced in log f.")] = 25,
    amplitude: Annotated[
        str | None,
        typer.Option(metavar="CURRENT", help="Peak. Default: C/20, or the nearest that both give."),
    ] = None,
    voltages: Annotated[
        list[str] | None,
        typer.Option(
            "--voltage", metavar="VOLTAGE", help="Discharge to this for a load; repeat. Default: six."
        ),
    ] = None,
    current: Annotated[
        str | None,
        typer.Option(metavar="CURRENT", help="Moves the cell between loads. Default: C/2 at most."),
    ] = None,
    rest: Annotated[str, typer.Option(metavar="TIME", help="Before each load is measured.")] = "2 h",
    sim: Annotated[bool, typer.Option("--sim", help="Use the doubles and a virtual clock.")] = False,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Seeds the doubles' noise.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the errors as JSON.")] = False,
) -> None:
    """Calibrate an analyzer against a reference, with a cell as the load and then a short.

    Charges the cell, measures it with both analyzers at several voltages on the way down, and then asks
    for the leads to be shorted. If the run has already completed, only the short is measured. To use the
    result, give the analyzer `calibration: FILE` in the bench file.
    """
    from bench.views.terminal import terminal_view
    from bench.workflows import calibration as workflow
    from bench.workflows.controller import Audience

    run = run or out.with_name(f"{out.stem}.h5")
    _require_free(out, run)
    plan = workflow.Plan(analyzer, reference, low, high, points, amplitude, voltages or (), current, rest)
    campaign = workflow.calibration_campaign(bench, cell, plan)
    _make_folder(out.parent)
    if run.exists():
        loads = workflow.stored_loads(campaign, run, sim=sim)
        print(f"Using the loads in {run}.", file=sys.stderr)
    else:
        with redirect_stdout(sys.stderr), terminal_view() as view:
            audience = Audience(view, notify=True)
            loads = workflow.measure_loads(campaign, run, sim=sim, seed=seed, audience=audience)
    if not sim:
        _ask_for_short(loads.analyzer, run)
    calibration = workflow.solve(loads, workflow.measure_short(campaign.bench, loads))
    with out.open("x", encoding="utf-8") as file:
        file.write(calibration.to_text())
    summary = {"file": str(out), **calibration.origin}
    print(json.dumps(summary, indent=2) if as_json else _table(summary, loads.analyzer))


def _require_free(out: Path, run: Path) -> None:
    if out.exists():
        raise InputError(f"{out} exists, and is never overwritten. Choose another --out.")
    if out.resolve() == run.resolve():
        raise InputError(f"{out} cannot be both the calibration and its run. End --out in .json.")


def _make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be made a folder ({error.strerror}). Choose another --out."
        ) from None


def _ask_for_short(analyzer: str, run: Path) -> None:
    print(
        f"The outputs are off. First take the cell out. Then short the leads of {analyzer} in its place.\n"
        "Press Enter when the cell is out and the short is in place.",
        file=sys.stderr,
    )
    if not sys.stdin.readline():
        raise CellbenchError(
            f"Nobody confirmed the short. The loads are kept in {run}: give this command again in a terminal."
        )


def _table(summary: dict[str, Any], analyzer: str) -> str:
    rows = [(f"{load['voltage']:.3f} V", load) for load in summary["loads"]] + [("mean", summary)]
    ratio = summary["uncalibrated_error"] / max(summary["leave_one_out_error"], 1e-12)
    return "\n".join(
        [
            f"rms error of {analyzer} against the reference"
            + (" (simulated)" if summary["simulated"] else ""),
            f"{'load':<9}{'uncalibrated':>14}{'leave-one-out':>15}",
            *(
                f"{name:<9}{row['uncalibrated_error']:>14.2%}{row['leave_one_out_error']:>15.2%}"
                for name, row in rows
            ),
            f"The uncalibrated error is {ratio:.3g} times the calibrated one.",
            f"Wrote {summary['file']}. To use it, give it as `calibration` to {analyzer} in the bench file.",
        ]
    )
