"""Crescentini et al. (2021): a delta-sigma analyzer on a coin cell at rest, at work and aging."""

import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from bench.analysis.results import Entry
from bench.analysis.spectra import spectra_of
from bench.analysis.summary import stored_summary
from bench.estimators.points import relative_rms
from bench.protocol.documents import shipped
from bench.signals.calibration import Calibration
from bench.spectrum import Spectrum
from bench.storage.reading import Run
from bench.workflows import calibration
from bench.workflows.papers.coin_cell_fits import (
    FitSet,
    fit_claims,
    fit_errors,
    online_trends,
    voltage_trends,
)
from bench.workflows.papers.findings import (
    Chart,
    Claim,
    Column,
    Findings,
    Series,
    Table,
    Verdict,
    nyquist,
    verdict,
)
from bench.workflows.papers.study import Study, mean, shipped_content, true_errors

CITATION = "Crescentini et al. (2021), IEEE Trans. Instrum. Meas. 70, 2001711"
_CELL = "lir2032"
# Table I: V_OC, and the error on the curve that was left out, in ohms and in %
_TABLE_I = (
    (4.0, 1.88, 0.12),
    (3.7, 2.32, 0.11),
    (3.5, 0.56, 0.05),
    (3.2, 0.66, 0.03),
    (3.0, 2.35, 0.15),
    (2.7, 1.26, 0.08),
)
_TABLE_I_MEAN = (1.50, 0.09)


def reproduce(study: Study) -> Findings:
    found, loads, references = _calibrate(study)
    bench = _calibrated_bench(study, found)
    settings = {"current": "4 mA", "interval": "3 h"} if study.quick else {}
    with study.run("online-eis", "online-eis", bench, _CELL, settings) as run:
        online = [each for each in spectra_of(run) if each.usable]
    settings = {"cycles": "2", "spectrum_every": "2"} if study.quick else {}
    with study.run("aging-eis", "aging-eis", bench, _CELL, settings) as run:
        aged, cycles = _by_analyzer(run), stored_summary(run)["cycles"]
    study.tell("Fitting both circuits")
    corrected = [found.apply(each) for each in loads]
    at_rest = {"VIA": FitSet.of(corrected), "reference": FitSet.of(references)}
    discharging, charging = ([each for each in online if sign * each.current > 0] for sign in (-1, 1))
    on_charge = FitSet.of(charging, baselines=False)
    return Findings(
        CITATION,
        simulated=[
            f"Bench `via` with cell `{_CELL}`. The VIA is a model of its signal chain, and the reference is"
            " the IM3590's double. Every sweep is 1 mA, at 25 points from 3 kHz to 12 Hz.",
            "`calibrate`, with six loads after 2 h of rest each, and a short. Then, with that calibration,"
            f" the protocols `online-eis` at {1e3 * charging[0].current:g} mA, and `aging-eis` for"
            f" {len(cycles)} cycles at 40 mA, each on a new cell.",
            "Model 1 is fitted from the paper's start rule, and Model 2 from 100 random starts. `cnls` is our"
            " search, which needs neither. No point is weighted, as in (11).",
        ],
        assumed=[
            "The paper gives no circuit values. Ours are Model 2, fitted to a coin cell of Zhang et al."
            " (2020). R1 and R2 are assumed to rise toward empty, and the resistances to grow by 0.6 % a"
            " cycle.",
            "The VIA's noise, wires and converters are assumed, and they set our calibration's errors.",
            "The paper's V_OC are rested voltages. We discharge to each, and the cell then relaxes upward.",
            "The Warburg term of (9) is read as A_w (1 − j)/√ω. The random starts are log-uniform.",
        ],
        tables=[
            _calibration(found),
            fit_errors(at_rest),
            voltage_trends(at_rest),
            _online({"discharge": discharging, "charge": charging}),
            online_trends(on_charge),
            _aging(aged, cycles),
        ],
        claims=[*_claims(found, discharging, charging, aged), *fit_claims(at_rest, on_charge)],
        charts=[
            _calibration_chart(corrected[2], references[2]),
            _aging_chart(aged),
            *(_online_chart(name, each) for name, each in (("discharge", discharging), ("charge", charging))),
        ],
    )


def _calibrate(study: Study) -> tuple[Calibration, list[Spectrum], list[Spectrum]]:
    campaign = calibration.calibration_campaign(
        shipped("bench")["via"], shipped("cell")[_CELL], calibration.Plan()
    )
    with study.run_campaign("calibration", campaign) as run:
        readings, references = zip(*_by_analyzer(run), strict=True)
    loads = calibration.stored_loads(campaign, study.runs[-1], sim=True)
    found = calibration.solve(loads, calibration.measure_short(campaign.bench, loads))
    return found, list(readings), list(references)


def _calibrated_bench(study: Study, found: Calibration) -> Path:
    (study.folder / "calibration.json").write_text(found.to_text(), encoding="utf-8")
    content = shipped_content("via", "bench")
    content["instruments"]["via"]["calibration"] = "calibration.json"
    return study.write("via-calibrated", content, "The shipped bench `via`, with a simulated calibration.")


def _by_analyzer(run: Run) -> list[tuple[Spectrum, Spectrum]]:
    """Each of the VIA's spectra, with the reference's that follows it."""
    spectra = list(spectra_of(run))
    return list(zip(spectra[::2], spectra[1::2], strict=True))


def _calibration(found: Calibration) -> Table:
    rows: list[tuple[object, ...]] = [
        (volts, ohms, percent / 100, load["voltage"], load["uncalibrated_error"], load["leave_one_out_error"])
        for (volts, ohms, percent), load in zip(_TABLE_I, found.origin["loads"], strict=True)
    ]
    ours = found.origin["uncalibrated_error"], found.origin["leave_one_out_error"]
    return Table(
        "calibration",
        "The VIA's rms error against the reference, with each load left out (Table I)",
        [
            Column("paper_voltage", "paper:\nV_OC", ".1f"),
            Column("paper_ohm", "\nΩ", ".2f"),
            Column("paper_error", "\n%", ".2f", 100),
            Column("voltage", "ours:\nV_OC", ".2f"),
            Column("uncalibrated_error", "\nuncalibrated, %", ".1f", 100),
            Column("leave_one_out_error", "\ncalibrated, %", ".2f", 100),
        ],
        [*rows, ("mean", _TABLE_I_MEAN[0], _TABLE_I_MEAN[1] / 100, None, *ours)],
        "Table I is no target: its ohms and its per cents could both be right only for a cell of about 1.7"
        " kΩ.",
    )


def _online(directions: dict[str, list[Spectrum]]) -> Table:
    return Table(
        "online",
        "Spectra during the current, against the new cell's circuit (Figure 7)",
        [
            Column("during", "during"),
            Column("spectra", "spectra", "d"),
            Column("first_soc", "first\nSOC, %", ".0f", 100),
            Column("last_soc", "last\nSOC, %", ".0f", 100),
            Column("median_error", "median\nerror, %", ".2f", 100),
            Column("worst_error", "worst\nerror, %", ".2f", 100),
        ],
        [
            (name, len(spectra), spectra[0].soc, spectra[-1].soc, np.median(errors), errors.max())
            for name, spectra in directions.items()
            for errors in [true_errors(_CELL, spectra)]
        ],
        "The error includes the cell's aging during the run.",
    )


def _lowest_real(spectrum: Spectrum) -> float:
    return float(spectrum.impedance[spectrum.frequency.argmin()].real)


def _aging(pairs: list[tuple[Spectrum, Spectrum]], cycles: list[Entry]) -> Table:
    capacity = {cycle["cycle"]: cycle["discharge_ah"] for cycle in cycles}
    return Table(
        "aging",
        "Aging, measured at 4 V (Figure 8)",
        [
            Column("cycle", "cycle", "d"),
            Column("discharge_ah", "capacity,\nmAh", ".2f", 1e3),
            Column("via_ohm", "Re Z at 12 Hz, Ω:\nVIA", ".3f"),
            Column("reference_ohm", "\nreference", ".3f"),
            Column("difference", "rms between\nthe two, %", ".2f", 100),
        ],
        [
            (
                via.cycle,
                capacity[via.cycle],
                _lowest_real(via),
                _lowest_real(reference),
                relative_rms(via.impedance, reference.impedance),
            )
            for via, reference in pairs
        ],
    )


def _claims(
    found: Calibration,
    discharging: list[Spectrum],
    charging: list[Spectrum],
    aged: list[tuple[Spectrum, Spectrum]],
) -> Iterator[Claim]:
    before, after = found.origin["uncalibrated_error"], found.origin["leave_one_out_error"]
    turn, size = np.abs(np.angle(found.gain)).max(), np.abs(np.abs(found.gain) - 1).max()
    yield Claim(
        "calibration",
        "section II-C",
        "A short and a load calibrate the VIA. Its main error is a phase rotation that varies with"
        " frequency.",
        f"The error falls {before / after:.0f}-fold. The gain turns by up to {math.degrees(turn):.0f}"
        f" degrees, which is an error of {100 * turn:.0f} %, and its size is off by up to"
        f" {100 * size:.0f} %.",
        verdict(before > 10 * after and turn > size),
    )
    growth = [
        _lowest_real(last) / _lowest_real(first) - 1 for first, last in zip(aged[0], aged[-1], strict=True)
    ]
    yield Claim(
        "aging",
        "section II-D, Figure 8",
        "The VIA and the reference show the same aging trend.",
        f"By cycle {aged[-1][0].cycle}, Re Z at 12 Hz has grown by {100 * growth[0]:.1f} % on the VIA, and by"
        f" {100 * growth[1]:.1f} % on the reference.",
        verdict(abs(growth[0] - growth[1]) < 0.25 * abs(growth[1])),
    )
    apart = mean(
        relative_rms(each.impedance, min(discharging, key=lambda other: abs(other.soc - each.soc)).impedance)
        for each in charging
    )
    yield Claim(
        "direction",
        "section II-D, Figure 7",
        "The online spectrum responds differently to a charge and to a discharge.",
        f"At the nearest states of charge they are {100 * apart:.1f} % rms apart. Our cell's impedance does"
        " not depend on the current.",
        Verdict.UNTESTED,
    )


def _plane(title: str, series: Sequence[Series], caption: str) -> Chart:
    return Chart(title, "Re Z (Ω)", "−Im Z (Ω)", series, "equal", caption)


def _calibration_chart(via: Spectrum, reference: Spectrum) -> Chart:
    series = [
        nyquist("reference", reference.impedance),
        nyquist("VIA, uncalibrated", via.uncorrected, "joined"),
        nyquist("VIA, calibrated", via.impedance, "points"),
    ]
    return _plane(f"Calibration, at {via.voltage:.2f} V", series, "As in Figures 3 and 5.")


def _aging_chart(pairs: list[tuple[Spectrum, Spectrum]]) -> Chart:
    series = [
        nyquist(f"cycle {spectrum.cycle}", spectrum.impedance, style)
        for pair in pairs
        for spectrum, style in zip(pair, ("points", "line"), strict=True)
    ]
    return _plane("Aging", series, "As in Figure 8. Points are the VIA, and lines the reference.")


def _online_chart(during: str, spectra: list[Spectrum]) -> Chart:
    shown = [*spectra[:-1:3], spectra[-1]]
    series = [nyquist(f"{100 * each.soc:.0f} %", each.impedance, "joined") for each in shown]
    return _plane(f"During the {during}", series, "As in Figure 7, by state of charge.")
