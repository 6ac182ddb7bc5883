"""reproduce."""

import importlib
import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class Paper(StrEnum):
    ISLAM = "islam"
    ABASPOUR = "abaspour"
    SIHVO = "sihvo"
    CRESCENTINI = "crescentini"


def reproduce(
    paper: Annotated[Paper, typer.Argument(case_sensitive=False, help="The paper's first author.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="A new or empty folder for the runs. Default: one under data/."),
    ] = None,
    report: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML report.")] = None,
    seed: Annotated[int, typer.Option(metavar="N", min=0, max=2**32 - 1, help="Seeds all the noise.")] = 0,
    quick: Annotated[bool, typer.Option("--quick", help="Fewer runs and conditions than the paper.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Simulate a paper's experiment, and print its figures beside ours.

    \b
    islam        resistance from a C/26 test and from impedance, on two cells
    abaspour     three ways to fit noisy spectra, and the Cramer-Rao bound
    sihvo        broadband spectra by SOC and temperature, and their fits
    crescentini  a delta-sigma analyzer: calibration, online spectra, aging
    """
    from bench.views.papers import print_findings, write_findings
    from bench.views.plain import say
    from bench.views.report import check_destination
    from bench.workflows.papers.study import Study, new_folder

    if report is not None:
        check_destination(report)
    study = Study(new_folder(paper, out), seed, quick, lambda doing: say([doing], sys.stderr))
    findings = importlib.import_module(f"bench.workflows.papers.{paper}").reproduce(study)
    if as_json:
        about = {"paper": paper, "seed": seed, "quick": quick, "runs": [str(path) for path in study.runs]}
        print(json.dumps(about | findings.entry(), indent=2, allow_nan=False))
    else:
        print_findings(findings)
        say(["", f"Runs: {study.folder}"])
    if report is not None:
        written = write_findings(findings, study.runs, report)
        say([f"Report: {written}"], sys.stderr if as_json else None)
