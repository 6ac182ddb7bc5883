"""`fit` and `analyze`."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bench.cli import read_options as flags
from bench.errors import CellbenchError, InputError

Circuit = Annotated[
    str | None,
    typer.Option(
        "--circuit",
        metavar="CIRCUIT",
        help="A string such as 'L0-R0-p(R1,CPE1)-CPE2', a name such as randles, one-arc or two-arc, or auto. "
        "By default the protocol's, or else auto.",
    ),
]
Method = Annotated[
    str | None,
    typer.Option(
        "--method",
        metavar="METHOD",
        help="cnls (the default; it needs no guess), or a paper's: peaks, arcs, geometric, crescentini.",
    ),
]
Weighting = Annotated[
    str | None,
    typer.Option("--weighting", metavar="modulus|unit|uncertainty", help="What each residual is divided by."),
]
Robust = Annotated[bool, typer.Option("--robust", help="Find outliers and leave them out of the fit.")]
Fixed = Annotated[
    list[str] | None,
    typer.Option(
        "--fixed", metavar="NAME=VALUE", help="Hold a parameter, in SI units: L0=0. May be repeated."
    ),
]
Bounds = Annotated[
    list[str] | None,
    typer.Option(
        "--bounds", metavar="NAME=LOW:HIGH", help="Limit a parameter: CPE1_1=0.5:1. May be repeated."
    ),
]
Estimates = Annotated[
    list[str] | None,
    typer.Option(
        "--estimate",
        metavar="NAME",
        help="Also run this estimator: kk, drt, cramer_rao, or impedance (each spectrum again from its "
        "waveforms). May be repeated.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="ESTIMATOR.SETTING=VALUE",
        help="Change a setting: ocv.epsilon=0.175, aging.end_of_life=70%. May be repeated.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, with every number, and nothing else.")]


def fit(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A run, or any file that `import` reads.")],
    circuit: Circuit = None,
    method: Method = None,
    weighting: Weighting = None,
    robust: Robust = False,
    fixed: Fixed = None,
    bounds: Bounds = None,
    estimate: Estimates = None,
    settings: Settings = None,
    as_json: Json = False,
    report: Annotated[
        Path | None, typer.Option("--report", metavar="FILE.html", help="Also write a report with figures.")
    ] = None,
    columns: flags.Columns = None,
    units: flags.Units = None,
    positive_imag: flags.PositiveImag = None,
    decimal: flags.Decimal = None,
    sheet: flags.Sheet = None,
) -> None:
    """Fit an equivalent circuit to each impedance spectrum in a file."""
    from bench.formats.reading import ReadOptions
    from bench.views.estimates import print_summary
    from bench.views.plain import progress_bar, say
    from bench.workflows.fit_files import fit_file

    if report:
        from bench.views.report import check_destination, write_summaries

        check_destination(report)
    names = [*(estimate or ()), *(["kk"] if report else ())]
    overrides = _overrides(names, settings, circuit, method, weighting, robust, fixed, bounds)
    options = ReadOptions(
        columns=columns, units=units, positive_imag=positive_imag, decimal=decimal, sheet=sheet
    )
    assumptions: list[str] = []
    with progress_bar("Fitting") as advance:
        summary = fit_file(file, overrides, options, on_assumption=assumptions.append, advance=advance)
    say(assumptions, sys.stderr)
    if as_json:
        print(json.dumps(summary["spectra"], allow_nan=False))
    else:
        print_summary(summary)
    if report:
        say([f"Wrote {write_summaries([summary], report)}"], sys.stderr)
    errors = [spectrum["error"] for spectrum in summary["spectra"] if spectrum["error"]]
    if len(errors) == len(summary["spectra"]):
        raise CellbenchError(f"{file}: no spectrum was fitted." + f" {errors[0]}" * as_json)
    if errors and as_json:
        say([f"{len(errors)} of {len(summary['spectra'])} spectra were not fitted: see `error`."], sys.stderr)


def analyze(
    runs: Annotated[list[Path], typer.Argument(metavar="RUN.h5...", help="Run files, or folders of them.")],
    estimate: Estimates = None,
    settings: Settings = None,
    circuit: Circuit = None,
    method: Method = None,
    weighting: Weighting = None,
    robust: Robust = False,
    fixed: Fixed = None,
    bounds: Bounds = None,
    as_json: Json = False,
    save: Annotated[
        bool, typer.Option("--save", help="Add the results to each run, beside the earlier ones.")
    ] = False,
    jobs: Annotated[
        int | None,
        typer.Option("--jobs", metavar="N", help="How many processes may work; by default one a core."),
    ] = None,
) -> None:
    """Run the estimators again over stored runs. Measured data is never changed."""
    from bench.views.estimates import print_summaries
    from bench.views.plain import progress_bar, say
    from bench.workflows.analyze import analyze_files, run_files

    overrides = _overrides(estimate, settings, circuit, method, weighting, robust, fixed, bounds)
    with progress_bar("Analysing") as advance:
        summaries = analyze_files(run_files(runs), overrides, save=save, jobs=jobs, advance=advance)
    read = [summary for summary in summaries if summary["status"]]
    if as_json:
        print(json.dumps(summaries, allow_nan=False))
    else:
        print_summaries(read)
    if save and (saved := sum(not summary["error"] for summary in summaries)):
        say([f"Saved the results in {saved} run{'s' * (saved > 1)}."], sys.stderr)
    if errors := [summary["error"] for summary in summaries if summary["error"]]:
        raise (CellbenchError if read else InputError)("\n".join(errors))


def _overrides(
    names: list[str] | None,
    settings: list[str] | None,
    circuit: str | None,
    method: str | None,
    weighting: str | None,
    robust: bool,
    fixed: list[str] | None,
    bounds: list[str] | None,
) -> Any:
    from bench.analysis.requests import parse_overrides

    asked: dict[str, dict[str, Any]] = {name.strip(): {} for text in names or () for name in text.split(",")}
    for key, value in _assignments("--set", settings, "ocv.epsilon=0.175").items():
        name, _, setting = key.partition(".")
        if not setting:
            raise InputError(
                f"--set needs an estimator and its setting, such as ocv.epsilon=0.175, not {key!r}."
            )
        setting, _, parameter = setting.partition(".")
        own = asked.setdefault(name, {})
        if setting in own and not (parameter and isinstance(own[setting], dict)):
            raise InputError(f"--set gives {name}.{setting} twice. Leave one out.")
        own[setting] = {**own.get(setting, {}), parameter: value} if parameter else value
    of_fit: dict[str, Any] = {
        "circuit": circuit,
        "method": method,
        "weighting": weighting,
        "robust": robust or None,
    }
    of_fit["fixed"] = _assignments("--fixed", fixed, "L0=0") or None
    of_fit["bounds"] = _assignments("--bounds", bounds, "CPE1_1=0.5:1") or None
    if given := {key: value for key, value in of_fit.items() if value is not None}:
        asked["fit"] = {**asked.get("fit", {}), **given}
    return parse_overrides(asked)


def _assignments(flag: str, texts: list[str] | None, example: str) -> dict[str, str]:
    found = {}
    for text in texts or ():
        name, equals, value = (part.strip() for part in text.partition("="))
        if not equals or not name:
            raise InputError(f"{flag} needs a name and a value, such as {example}, not {text!r}.")
        if name in found:
            raise InputError(f"{flag} gives {name} twice. Leave one out.")
        found[name] = value
    return found
