"""demo, run and resume."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from bench.cli.files import BenchOption, CellOption, ProtocolArgument, SetOption, parse_settings

Out = Annotated[
    Path | None,
    typer.Option(metavar="RUN.h5", help="The run file to make. Default: a dated name under data/."),
]
Trace = Annotated[
    bool, typer.Option("--trace", help="Log all SCPI traffic to RUN.h5.scpi.log, for a bug report.")
]


def demo(out: Out = None) -> None:
    """Run a short campaign on simulated instruments, and write its report."""
    from bench.views.report import check_destination, write_report

    if out is not None:
        check_destination(out.with_suffix(".html"))
    path = _start("demo", "broadband", "lfp-26650", {}, out, sim=True, seed=None, trace=False, notify=False)
    print(f"Report: {write_report([path], path.with_suffix('.html'))}")


def run(
    protocol: ProtocolArgument,
    bench: BenchOption,
    cell: CellOption,
    out: Out = None,
    sim: Annotated[bool, typer.Option("--sim", help="Use the doubles and a virtual clock.")] = False,
    seed: Annotated[
        int | None, typer.Option(metavar="N", help="Seeds the doubles' noise. Default: 0.")
    ] = None,
    settings: SetOption = None,
    trace: Trace = False,
) -> None:
    """Run a campaign.

    The three files are checked before any output goes on. Ctrl-C switches the outputs off and leaves the
    run resumable. To be told how it ends, put Apprise URLs in the variable CELLBENCH_NOTIFY.
    """
    _start(protocol, bench, cell, parse_settings(settings), out, sim=sim, seed=seed, trace=trace, notify=True)


def resume(
    path: Annotated[Path, typer.Argument(metavar="RUN.h5")],
    force: Annotated[
        bool,
        typer.Option("--force", help="Go on after a trip, or although the voltage suggests another cell."),
    ] = False,
    skip: Annotated[bool, typer.Option("--skip", help="Leave out the rest of the interrupted step.")] = False,
    bench: Annotated[
        str | None,
        typer.Option(metavar="B", help="A bench file, if the instruments' addresses have changed."),
    ] = None,
    trace: Trace = False,
) -> None:
    """Go on with a paused, stopped or interrupted run."""
    from bench.engine.runner import Resumption
    from bench.views.terminal import terminal_view
    from bench.workflows.campaign import require_completed, resume_run
    from bench.workflows.controller import Audience

    with terminal_view() as view:
        outcome = resume_run(path, Resumption(force, skip), bench, Audience(view, trace, notify=True))
    if outcome is None:
        print(f"{path} is running again, in the process that started it.")
        return
    require_completed(path, outcome)
    _print_estimates(path, outcome.message)


def _start(
    protocol: str,
    bench: str,
    cell: str,
    parameters: dict[str, str],
    out: Path | None,
    *,
    sim: bool,
    seed: int | None,
    trace: bool,
    notify: bool,
) -> Path:
    from bench.protocol.loading import load_campaign

    campaign = load_campaign(protocol, bench, cell, parameters)

    from bench.views.terminal import terminal_view
    from bench.workflows.campaign import new_run_path, require_completed, start_run
    from bench.workflows.controller import Audience

    path = new_run_path(campaign, out)
    with terminal_view() as view:
        outcome = start_run(campaign, path, sim, seed, Audience(view, trace, notify))
    require_completed(path, outcome)
    _print_estimates(path, outcome.message)
    return path


def _print_estimates(path: Path, last_words: str) -> None:
    from bench.analysis.summary import closing_summary
    from bench.storage.reading import open_run
    from bench.views.estimates import print_summary

    with open_run(path) as stored:
        summary = closing_summary(stored)
    try:
        print_summary(summary)
        print(f"{last_words} Run: {path}", flush=True)
    except OSError:  # the reader has gone, which does not make the run any less complete
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
