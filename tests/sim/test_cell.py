"""The simulated cell against algebra."""

import json
import math

import numpy as np
import pytest
from pytest import approx

from bench.errors import InputError
from bench.protocol.loading import load_bench, load_cell
from bench.protocol.values import Document
from bench.simulation import build_lab, true_cell
from instruments.clock import VirtualClock
from instruments.sim.electrochemistry import ButlerVolmer
from instruments.sim.ladder import LadderTable
from instruments.sim.settings import Aging, Curve, Heating, Hysteresis, Nonlinearity, TrueCell
from tests.sim.benches import (
    FLAT,
    LINE,
    R0,
    R1,
    TAU,
    Client,
    make_lab,
    one_pair,
    sourcing_current,
    sourcing_voltage,
)

BAND = np.geomspace(0.1, 1e4, 151)
HOUR = 3600


def random_circuit(kind, random):
    def between(low, high):
        return np.exp(random.uniform(np.log(low), np.log(high)))

    r0 = between(5e-3, 1)
    inductance, r1, r2, tail = r0 * between(1e-7, 15e-6), *(r0 * between(0.1, 3) for _ in range(2)), r0 / 10
    fast, slow, (a, b) = between(1e-5, 1e-2), between(1e-2, 1), random.uniform(0.45, 0.9, 2)
    rest = {
        "depressed arcs": lambda s: (
            s * inductance + r1 / (1 + (s * fast) ** a) + r2 / (1 + (s * slow) ** b) + tail / s**b
        ),
        "ideal arc": lambda s: r1 / (1 + s * fast),
        "randles": lambda s: s * inductance + 1 / (1 / (r2 + tail / s**0.5) + s * slow / r2),
        "inductive loop": lambda s: 1 / (1 / r0 + 1 / (s * inductance)) + r1 / (1 + s * fast) + tail / s**0.5,
    }[kind]
    return lambda frequency, soc, temperature: r0 + rest(2j * np.pi * frequency)


def ladder_error(table, cell, soc, temperature):
    fitted = table.at(soc, temperature).impedance(BAND, table.time_constants)
    return np.abs(fitted / cell.impedance(BAND, soc, temperature) - 1).max()


@pytest.mark.parametrize("kind", ["depressed arcs", "ideal arc", "randles", "inductive loop"])
def test_the_ladder_matches_any_circuit(kind):
    random = np.random.default_rng(7)
    for _ in range(15):
        cell = TrueCell(1.0, 0.5, LINE, random_circuit(kind, random))
        assert ladder_error(LadderTable(cell), cell, 0.5, 25) < 0.0015


@pytest.mark.parametrize("name", ["lfp-26650", "nca-18650", "b600bc", "lir2032"])
def test_the_ladder_matches_between_a_tables_entries(name):
    cell, random = true_cell(load_cell(name)), np.random.default_rng(1)
    table = LadderTable(cell)
    assert max(ladder_error(table, cell, random.uniform(), random.uniform(-5, 50)) for _ in range(15)) < 0.001


def test_a_step_in_current_gives_the_exponential():
    smu = sourcing_current(0.5, impedance=one_pair)
    began = smu.lab.world.time
    for seconds in (0.5, 3, 20, 600):
        cell = smu.wait(began + seconds - smu.lab.clock.now())
        assert cell.soc == approx(0.5 + 0.5 * seconds / HOUR, abs=1e-8)
        assert cell.voltage == approx(
            3 + cell.soc + 0.5 * (R0 + R1 * (1 - math.exp(-seconds / TAU))), abs=2e-5
        )


def test_a_voltage_hold_decays_with_the_cells_time_constant_while_nobody_talks():
    # 1 V for 3600 C makes the cell a capacitor of 3600 F.
    smu, knee, tau = sourcing_voltage(3.8, 1), (3.8 - 3.5 - R0) * HOUR, R0 * HOUR
    assert smu.wait(knee - 1).current == 1
    assert smu.wait(1 + 2 * tau).current == approx(math.exp(-2), rel=0.012)
    cell = smu.wait(48 * HOUR)
    assert (cell.soc, cell.current) == approx((0.8, 0), abs=1e-7)
    assert cell.max_voltage < 3.8 + 1e-6
    assert cell.min_current > -1e-4  # it never rings, beyond the leak before the off state was set


@pytest.mark.parametrize(("volts", "soc"), [(4.2, 1.01), (2.6, -0.02)])
def test_the_ocv_runs_away_beyond_full_and_empty_and_a_hold_there_is_stable(volts, soc):
    cell = sourcing_voltage(volts, 1, impedance=one_pair).wait(48 * HOUR)
    assert cell.soc == approx(soc, abs=1e-6)
    assert min(3.5, volts) - 1e-5 < cell.min_voltage <= cell.max_voltage < max(3.5, volts) + 1e-5


def test_one_long_wait_gives_the_same_cell_as_many_short_ones():
    def after(waits):
        lab = build_lab(load_bench("smu"), load_cell("lfp-26650"), VirtualClock(), 0)
        smu = Client(lab, "smu").send(":SOUR:VOLT 3.45;VOLT:ILIM 1;:OUTP ON")
        return [smu.wait(4500 / waits) for _ in range(waits)][-1]

    long, short = after(1), after(4500)
    assert 0.01 < short.current < 0.9
    assert (long.soc, long.temperature) == approx((short.soc, short.temperature), rel=1e-4)
    assert long.current == approx(short.current, rel=0.01)


def test_hysteresis_changes_side_with_the_charge_passed():
    gap = Hysteresis(Curve((0.0, 1.0), (0.01, 0.01)), transition=0.02)
    smu = sourcing_current(1, ocv=FLAT, hysteresis=gap)
    assert smu.wait(0.02 * HOUR).voltage == approx(3.5 + R0 + 0.01 * (1 - 1 / math.e), abs=1e-6)
    assert smu.send(":SOUR:CURR -1").wait(0.4 * HOUR).voltage == approx(3.5 - R0 - 0.01, abs=1e-6)


def test_heat_follows_the_losses():
    smu = sourcing_current(1, heating=Heating(heat_capacity=10, thermal_resistance=20))
    assert smu.wait(200).temperature == approx(25 + R0 * 20 * (1 - 1 / math.e), abs=1e-4)


def test_aging_goes_by_the_charge_passed():
    smu = sourcing_current(0, aging=Aging(capacity_fade=0.01, resistance_growth=0.02))
    for amperes in [1, -1] * 10:
        cell = smu.send(f":SOUR:CURR {amperes}").wait(0.25 * HOUR)
    assert cell.capacity_ah == approx(1 - 2.5 * 0.01, abs=2e-5)
    assert cell.impedance(np.array([10.0]))[0] == approx(R0 * (1 + 2.5 * 0.02), rel=1e-4)
    assert 3 + cell.soc - cell.voltage == approx(R0 * (1 + 2.5 * 0.02), rel=1e-4)


def test_charge_transfer_follows_butler_volmer():
    def arc(frequency, soc, temperature):
        return R0 + R1 / (1 + 2j * np.pi * frequency * 1e-3)

    smu = sourcing_current(1, ocv=FLAT, impedance=arc, nonlinearity=Nonlinearity(0.2))
    assert smu.wait(1).voltage == approx(3.5 + R0 + R1 * 0.4 * math.asinh(1 / 0.4), abs=1e-5)
    assert smu.cell.impedance(np.array([0.01]))[0].real == approx(R0 + R1 / math.hypot(1, 1 / 0.4), rel=1e-3)


@pytest.mark.parametrize("symmetry", [0.1, 0.5, 0.8])
@pytest.mark.parametrize("current", [-300, -0.3, 1e-6, 2, 1e4])
def test_the_overpotential_solves_the_butler_volmer_equation(symmetry, current):
    x = ButlerVolmer(Nonlinearity(0.5, symmetry)).effective(current) / 0.5
    assert 0.5 * (math.exp(symmetry * x) - math.exp((symmetry - 1) * x)) == approx(current, rel=1e-6)


def test_a_supply_and_a_load_share_one_cell():
    lab = make_lab("rigol-dp832", "rigol-dl3021")
    Client(lab, "rigol-dl3021").send(":SOUR:CURR 0.4", ":SOUR:INP ON")
    supply = Client(lab).send(":VOLT 3.7", ":CURR 1", ":OUTP ON")
    assert supply.wait(10).current == approx(0.6)
    assert supply.wait(10 * HOUR).voltage == approx(3.7, abs=1e-5)
    assert supply.number(":MEAS:CURR?") == approx(0.4, abs=1e-3)


def test_the_seed_alone_decides_the_readings():
    def readings(seed, snapshots=False):
        smu, taken = sourcing_current(0.1, seed=seed), []
        for _ in range(20):
            taken.append(smu.ask(":READ?"))
            smu.lab.clock.sleep(1)
            if snapshots:
                smu.lab.snapshot()
        return taken

    assert readings(1) == readings(1, snapshots=True) != readings(2)


def test_a_restored_lab_goes_on_as_the_first_would_have():
    cell = {"impedance": one_pair, "heating": Heating(10, 20), "aging": Aging(0.01, 0.01)}
    first = sourcing_current(1, **cell)
    first.wait(100)
    first.ask(":READ?;:OUTP OFF")
    snapshot = json.loads(json.dumps(first.lab.snapshot(), allow_nan=False))
    second = make_lab("keithley-2450", clock=VirtualClock(first.lab.clock.now() + 5), **cell)
    second.restore(snapshot)
    rested = first.wait(5)
    for name in ("voltage", "soc", "temperature", "capacity_ah"):
        assert getattr(second.cell, name) == approx(getattr(rested, name), rel=2e-5)
    assert second.doubles[first.name].noise.draw() == first.lab.doubles[first.name].noise.draw()


def test_a_cell_without_a_simulation_block_is_refused_by_name():
    text = load_cell("lir2032").document.text.partition("\nsimulation:")[0]
    with pytest.raises(InputError, match=r"mine\.yaml has no `simulation` block"):
        true_cell(load_cell(Document("mine.yaml", text)))
