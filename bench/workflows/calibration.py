"""`calibrate`: a cell as the load at several voltages, on two analyzers, and then a short."""

import math
import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
import yaml

from bench.engine.locks import hold_instruments
from bench.errors import CellbenchError, InputError
from bench.protocol.loading import load_bench, load_campaign, load_cell
from bench.protocol.values import Bench, Campaign, Cell, Document
from bench.quantities import at_most, parse_quantity
from bench.signals.calibration import Calibration, leave_one_out, solve_gain
from bench.spectrum import Complexes, Floats, Spectrum
from bench.storage.reading import open_run
from bench.storage.records import Header
from bench.workflows.campaign import File, new_run_path, require_completed, start_run
from bench.workflows.controller import Audience
from instruments import catalog, visa
from instruments.clock import Clock, VirtualClock, WallClock
from instruments.errors import MeasurementLost
from instruments.rig import Rig
from instruments.roles import Analyzer
from instruments.transport import Connector, InstrumentSpec

# From empty to full. For a cell of 2.7 to 4.1 V they are the paper's 4.0, 3.7, 3.5, 3.2, 3.0 and 2.7 V.
_VOLTAGE_SHARES = (13 / 14, 10 / 14, 8 / 14, 5 / 14, 3 / 14, 0.0)
_PROTOCOL = "calibration protocol"
_READING, _REFERENCE = "load", "reference"  # the sweeps' labels
_SHORT_REPEATS = 3
_TRIES_FOR_A_POINT = 3
_USELESS = 0.1  # leave-one-out error
_PLAUSIBLE_GAINS = (0.2, 5.0)
# Stands in for the analyzer's own calibration, which may be out of date or not yet written.
_NO_CORRECTION = Calibration("", np.array([1e-6, 1e9]), np.zeros(2, complex), np.ones(2, complex)).to_text()


@dataclass(frozen=True)
class Plan:
    """What to measure. Quantities are text with units, as in a protocol."""

    analyzer: str | None = None  # the bench's first by default
    reference: str | None = None  # the other one by default
    low: str = "12 Hz"
    high: str = "3 kHz"
    points: int = 25
    amplitude: str | None = None  # by default C/20, or the nearest that both analyzers can do
    voltages: Sequence[str] = ()
    current: str | None = None  # by default C/2, or the most that the cell and the source allow
    rest: str = "2 h"


@dataclass(frozen=True, eq=False)
class Loads:
    """What the two analyzers read on the cell. Rows are voltages, and columns rising frequencies."""

    run: Path
    analyzer: str
    reference: str
    amplitude: float
    frequency: Floats
    voltage: tuple[float, ...]  # at rest
    readings: Complexes
    references: Complexes
    header: Header


def calibration_campaign(bench: File, cell: File, plan: Plan) -> Campaign:
    """The campaign that measures the loads. The engine runs it, so every limit is watched."""
    instruments = load_bench(bench, {plan.analyzer or "via": _NO_CORRECTION})
    analyzer, reference = _choose_analyzers(instruments, plan.analyzer, plan.reference)
    instruments = load_bench(bench, {analyzer.name: _NO_CORRECTION})
    checked_cell = load_cell(cell)
    sweep = {
        "amplitude": plan.amplitude or _usual_amplitude(checked_cell, analyzer, reference),
        "from": plan.high,
        "to": plan.low,
        "points": plan.points,
    }
    current = plan.current or _usual_current(checked_cell, instruments)
    steps: list[dict[str, object]] = [{"charge": {"current": current, "until": "full"}}]
    for voltage in _voltages(plan, checked_cell):
        steps += [
            {"discharge": {"current": current, "until": f"{voltage:.6g} V"}},
            {"rest": {"for": plan.rest, "sample_every": "30 s"}},
            {"sweep": {**sweep, "using": analyzer.name, "label": _READING, "estimate": []}},
            {"sweep": {**sweep, "using": reference.name, "label": _REFERENCE, "estimate": []}},
        ]
    steps.append({"charge": {"current": current, "for": "30 %", "until": "full"}})  # not left empty
    protocol = {"name": "calibration", "steps": steps}
    text = yaml.safe_dump(protocol, sort_keys=False, default_flow_style=None, width=200)
    try:
        return load_campaign(Document(_PROTOCOL, text), instruments, checked_cell)
    except InputError as error:
        # The user sees options, not this protocol, whose steps repeat each of their faults.
        lines = (re.sub(rf"^\s*{_PROTOCOL}[:\d]*\s*", "", line) for line in str(error).splitlines())
        faults = [line for line in dict.fromkeys(lines) if not re.match(r"\d+ (errors|problems)", line)]
        raise InputError("\n".join(["The calibration cannot be run with these options.", *faults])) from None


def measure_loads(
    campaign: Campaign, path: Path, *, sim: bool, seed: int | None, audience: Audience
) -> Loads:
    outcome = start_run(campaign, new_run_path(campaign, path), sim, seed, audience)
    try:
        require_completed(path, outcome)
    except CellbenchError as error:
        raise CellbenchError(f"{error}\nWhen it has completed, give this command again.") from None
    return stored_loads(campaign, path, sim=sim)


def stored_loads(campaign: Campaign, path: Path, *, sim: bool) -> Loads:
    """The loads from a completed run of this very campaign."""
    with open_run(path) as run:
        header = run.header
        files = (campaign.protocol.document.text, campaign.cell.document.text)
        if (header.texts.get("protocol"), header.texts.get("cell")) != files or header.simulated != sim:
            raise InputError(f"{path} exists, and is not this calibration's run. Choose another --run.")
        if run.status != "completed":
            raise InputError(f'{path} is {run.status}. Finish it with `cellbench resume "{path}"` first.')
        pairs = _pairs(list(run.spectra))
    if len(pairs) < 2:
        raise CellbenchError(f"{path} holds fewer than two loads that both analyzers measured.")
    first, first_reference = pairs[0]
    order = np.argsort(first.frequency)
    raw = [each.impedance if each.uncorrected is None else each.uncorrected for each, _ in pairs]
    return Loads(
        path,
        first.instrument,
        first_reference.instrument,
        first.settings["amplitude"],
        first.frequency[order],
        tuple(each.voltage for each, _ in pairs),
        np.array(raw)[:, order],
        np.array([each.impedance for _, each in pairs])[:, order],
        header,
    )


def measure_short(bench: Bench, loads: Loads) -> Complexes:
    """The analyzer's reading with its leads joined. Nothing else is switched on, and no cell is there."""
    spec = next(spec for spec in bench.instruments if spec.name == loads.analyzer)
    with ExitStack() as stack:
        if loads.header.simulated:
            clock: Clock = VirtualClock()
            connect = _simulated_short(spec, bench, clock, loads.header.seed + 1)
        else:
            stack.enter_context(hold_instruments([spec]))
            clock, connect = WallClock(), visa.connect
        rig = Rig([spec], connect, clock)
        stack.callback(rig.close)
        stack.callback(rig.make_safe)
        rig.open()
        if rig.identities[spec.name] != loads.header.identities[spec.name]:
            raise CellbenchError(f"{spec.name} is not the instrument that measured the loads in {loads.run}.")
        analyzer = rig.analyzers[spec.name]
        sweeps = [
            [_point(analyzer, clock, frequency, loads.amplitude) for frequency in loads.frequency]
            for _ in range(_SHORT_REPEATS)
        ]
    return np.mean(sweeps, axis=0)


def solve(loads: Loads, short: Complexes) -> Calibration:
    """The calibration, with how it was made and its errors in `origin`."""
    gain = solve_gain(short, loads.readings, loads.references)
    if not np.all((np.abs(gain) > _PLAUSIBLE_GAINS[0]) & (np.abs(gain) < _PLAUSIBLE_GAINS[1])):
        raise CellbenchError(
            f"The gain comes out at {np.abs(gain).min():.3g} to {np.abs(gain).max():.3g}, far from 1."
            " Either the leads were not shorted, or the cell's response is too small to measure."
            f" The loads are kept in {loads.run}, so the same command repeats only the short."
        )
    errors = leave_one_out(short, loads.readings, loads.references)
    if np.mean(errors.left_out) > _USELESS:
        raise CellbenchError(
            f"The leave-one-out error is {np.mean(errors.left_out):.0%}, so no calibration was written. The"
            f" readings in {loads.run} are mostly noise:"
            " use a larger --amplitude, or a cell of higher impedance."
        )
    header = loads.header
    origin = {
        "analyzer": header.identities[loads.analyzer],
        "reference": header.identities[loads.reference],
        "cell": header.cell["name"],
        "amplitude_a": loads.amplitude,
        "simulated": header.simulated,
        "start_time": header.start_time,
        "run": loads.run.name,
        "uncalibrated_error": float(np.mean(errors.uncalibrated)),
        "leave_one_out_error": float(np.mean(errors.left_out)),
        "loads": [
            {"voltage": voltage, "uncalibrated_error": before, "leave_one_out_error": after}
            for voltage, before, after in zip(
                loads.voltage, errors.uncalibrated, errors.left_out, strict=True
            )
        ],
    }
    return Calibration(loads.analyzer, loads.frequency, short, gain, origin)


def _choose_analyzers(bench: Bench, analyzer: str | None, reference: str | None) -> list[InstrumentSpec]:
    specs = {spec.name: spec for spec in bench.instruments if catalog.model(spec.model).analyzer}
    if len(specs) < 2:
        raise InputError(
            f"{bench.document.name} has {len(specs)} analyzer(s). A calibration needs two: the one to"
            " calibrate and a reference, as on the shipped bench `via`."
        )
    for option, name in (("--analyzer", analyzer), ("--reference", reference)):
        if name is not None and name not in specs:
            raise InputError(f"{option} {name}: no such analyzer. Choose from {', '.join(specs)}.")
    if analyzer is not None and analyzer == reference:
        raise InputError(f"{analyzer} cannot be its own reference. Name another with --reference.")
    others = [name for name in specs if name not in (analyzer, reference)]
    others.sort(key=lambda name: specs[name].model != "via")  # never the reference unless asked for
    return [specs[name or others.pop(0)] for name in (analyzer, reference)]


def _usual_amplitude(cell: Cell, *specs: InstrumentSpec) -> str:
    ranges = [reach for spec in specs if (reach := catalog.model(spec.model).analyzer)]
    least, most = max(each.min_amplitude for each in ranges), min(each.max_amplitude for each in ranges)
    return f"{min(max(cell.capacity_ah / 20, least), most):.6g} A"


def _usual_current(cell: Cell, bench: Bench) -> str:
    sources = catalog.source_ranges(bench.instruments).values()
    ways = [min(source.max_charge_current, source.max_discharge_current) for source in sources]
    limits = (
        cell.limits.max_charge_current,
        cell.limits.max_discharge_current,
        max(ways, default=0) or math.inf,
    )
    return at_most(min(cell.capacity_ah / 2, *limits), "A")


def _voltages(plan: Plan, cell: Cell) -> list[float]:
    if not plan.voltages:
        return [cell.empty + share * (cell.full - cell.empty) for share in _VOLTAGE_SHARES]
    try:
        voltages = sorted({parse_quantity(text, "voltage").value for text in plan.voltages}, reverse=True)
    except InputError as error:
        raise InputError(f"--voltage: {error}") from None
    if len(voltages) < 2:
        raise InputError(
            "Give --voltage at least twice: the error is found by leaving each load out in turn."
        )
    if not cell.empty <= voltages[-1] <= voltages[0] <= cell.full:
        raise InputError(f"Each --voltage must lie between this cell's {cell.empty:g} V and {cell.full:g} V.")
    return voltages


def _pairs(spectra: Sequence[Spectrum]) -> list[tuple[Spectrum, Spectrum]]:
    """Each whole reading with the reference that follows it. A resumed run may hold broken ones too."""
    whole = [spectrum for spectrum in spectra if spectrum.usable]
    return [pair for pair in pairwise(whole) if (pair[0].label, pair[1].label) == (_READING, _REFERENCE)]


def _point(analyzer: Analyzer, clock: Clock, frequency: float, amplitude: float) -> complex:
    for _ in range(_TRIES_FOR_A_POINT - 1):
        with suppress(MeasurementLost):
            clock.sleep(analyzer.begin_point(frequency, amplitude))
            return analyzer.collect_point().impedance
    clock.sleep(analyzer.begin_point(frequency, amplitude))
    return analyzer.collect_point().impedance


def _simulated_short(spec: InstrumentSpec, bench: Bench, clock: Clock, seed: int) -> Connector:
    from instruments.sim.lab import Lab
    from instruments.sim.settings import Curve, TrueCell

    short = TrueCell(1.0, 0.5, Curve((0.0, 1.0), (0.0, 1e-9)), lambda frequency, *_: 1e-9 + 0j * frequency)
    return Lab(short, [spec], bench.flaws, clock, seed).connect
