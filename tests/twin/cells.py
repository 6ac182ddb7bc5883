"""Cells with a known truth, the runs that a twin is fitted to, and the pulses that it has not seen."""

import json
from dataclasses import replace

import numpy as np

from bench.protocol.loading import load_cell
from bench.simulation import true_cell
from bench.workflows.twin.cell_text import as_file
from instruments.sim.cell import SimulatedCell
from tests.rehearsal import bench_text, protocol_text, rehearse

FILL = ("charge: {current: C/3, until: full}", "hold: {voltage: full, until: C/50}")


def ocv_protocol(rate="C/26"):
    return protocol_text(*FILL, "rest: 1 h", f"ocv: {{current: {rate}}}", sample_every="30 s")


def spectra_protocol(socs=(90, 70, 50, 30, 10), amplitude="C/20"):
    sweep = f"sweep: {{amplitude: {amplitude}, from: 5 kHz, to: 0.1 Hz, per_decade: 6}}"
    steps = [(f"discharge: {{current: C/3, until: {soc} %}}", "rest: 10 min", sweep) for soc in socs]
    return protocol_text(*FILL, *(step for three in steps for step in three), sample_every="5 s")


def measure(folder, cell, **protocols):
    """One simulated run for each protocol. `cell` is a file's text or a shipped name."""
    bench_file = bench_text(smu={"model": "keithley-2460"})
    return [rehearse(folder / f"{name}.h5", text, bench_file, cell).run for name, text in protocols.items()]


def random_cell(seed):
    """From 45 mAh to 5 Ah, with one of four circuits and one of four OCVs. Odd seeds have hysteresis."""
    rng = np.random.default_rng(seed)
    like = load_cell(rng.choice(["nca-18650", "lfp-26650", "lir2032", "b600bc"]).item())
    capacity = float(f"{np.exp(rng.uniform(np.log(0.045), np.log(2.9 if seed % 5 else 5))):.3g}")
    ohms = rng.uniform(0.02, 0.1) / capacity

    def by_soc(value):
        shape = np.array([rng.uniform(1.2, 2.5), rng.uniform(1, 1.4), 1, rng.uniform(0.8, 1.3)])
        return {"soc": [0, 0.2, 0.55, 1], "values": (value * shape).tolist()}

    arc, tau, exponent = ohms * rng.uniform(0.2, 1), 10 ** rng.uniform(-2.7, -1), rng.uniform(0.6, 0.95)
    tail, depressed = ohms * rng.uniform(0.02, 0.1), {"CPE1_0": tau**exponent / arc, "CPE1_1": exponent}
    circuit, parameters = [
        ("L0-R0-p(R1-W1,C1)", {"W1": by_soc(tail), "C1": tau / arc}),
        ("L0-R0-p(R1,CPE1)-CPE2", {**depressed, "CPE2_0": 1 / tail, "CPE2_1": rng.uniform(0.45, 0.7)}),
        ("L0-R0-p(R1,CPE1)-Ws2", {**depressed, "Ws2_0": by_soc(8 * tail), "Ws2_1": rng.uniform(20, 90)}),
        ("L0-R0-p(R1,C1)-p(R2,C2)", {"C1": tau / arc, "R2": ohms / 2, "C2": rng.uniform(10, 120) / ohms}),
    ][rng.integers(4)]
    simulation = {
        "soc": f"{rng.uniform(20, 80):.0f} %",
        "capacity": f"{capacity * rng.uniform(0.9, 1.08):.5g} Ah",
        "ocv": {"soc": like.simulation.ocv.soc, "voltage": like.simulation.ocv.voltage},
        "circuit": circuit,
        "parameters": {"L0": 1e-7, "R0": ohms, "R1": by_soc(arc), **parameters},
        "slowest_time_constant": f"{rng.choice([100, 100, 300, 1000])} s",
    }
    if seed % 2:
        gap = rng.uniform(0.004, 0.025) * np.array([1.5, 1, rng.uniform(0.5, 1)])
        simulation["hysteresis"] = {
            "half_gap": {"soc": [0, 0.4, 1], "voltage": gap.tolist()},
            "transition": f"{rng.uniform(1, 10):.1f} %",
        }
    limits = {"max_voltage": f"{like.full + 0.05:.2f} V", "min_voltage": f"{like.empty - 0.05:.2f} V"}
    limits |= {"max_charge_current": "2C", "max_discharge_current": "3C"}
    ratings = {"capacity": f"{capacity} Ah", "full": f"{like.full} V", "empty": f"{like.empty} V"}
    return json.dumps({"name": f"random {seed}", **ratings, "limits": limits, "simulation": simulation})


def changed(cell, **simulation):
    """A cell with some of its simulation's values replaced."""
    return as_file(replace(cell, simulation=replace(cell.simulation, **simulation)), "changed")


def pulsed_voltage(cell, pulses=16, rate=1.0):
    """Fill the cell at C/50, rest, then take 5 % at a time with 5 min of rest. Samples every 3 s."""
    simulated, voltages = SimulatedCell(replace(true_cell(cell), soc=0.5)), []

    def flow(current, seconds):
        simulated.prepare(seconds)
        simulated.commit(current, voltage := simulated.voltage_after(current))
        return voltage

    while flow(cell.capacity_ah / 50, 600 if simulated.soc < 0.97 else 10) < cell.full:
        pass
    flow(0.0, 3600)
    for _ in range(pulses):
        voltages += [flow(-rate * cell.capacity_ah, 3) for _ in range(round(60 / rate))]
        voltages += [flow(0.0, 3) for _ in range(100)]
    return np.array(voltages)


def pulse_error(twin, truth):
    """In volts rms, for as long as the true cell stays above `empty`."""
    true, predicted = pulsed_voltage(truth), pulsed_voltage(twin)
    above = np.minimum.accumulate(true) > truth.empty
    return float(np.sqrt(np.mean((predicted - true)[above] ** 2)))


def write_log(path, pattern=((0.0, 120), (-1.0, 360)) * 8 + ((0.0, 120),)):
    """A cycler's log of (amperes, seconds), by algebra: 3.9 V at first and 1 V for each Ah, behind 50 mohm
    and a pair of 30 mohm and 20 s. Each step has a row at both of its ends."""
    rows, start, charge, pair = ["Time (s),Current (A),Voltage (V)"], 0, 0.0, 0.0
    for current, seconds in pattern:
        time = np.arange(0.0, seconds + 1, 2)
        charges, pairs = charge + current * time / 3600, current + (pair - current) * np.exp(-time / 20)
        voltages = 3.9 + charges + 0.05 * current + 0.03 * pairs
        rows += [f"{start + t},{current},{v:.5f}" for t, v in zip(time, voltages, strict=True)]
        start, charge, pair = start + seconds, charges[-1], pairs[-1]
    path.write_text("\n".join(rows) + "\n", encoding="utf-8")
    return path
