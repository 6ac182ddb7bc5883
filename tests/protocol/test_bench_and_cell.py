import numpy as np
import pytest

from bench.errors import InputError
from bench.protocol.loading import load_bench, load_campaign, load_cell
from bench.protocol.values import Document, ParameterTable
from bench.signals.calibration import Calibration
from instruments.roles import CellLimits
from instruments.sim.settings import (
    Aging,
    Curve,
    Flaws,
    Heating,
    Hysteresis,
    Nonlinearity,
    RandomFaults,
    ScheduledFault,
)

SIMULATION = """\
simulation:
  soc: 40 %
  ocv: {soc: [0, 0.5, 1], voltage: [3.0, 3.7, 4.2]}
  circuit: R0-p(R1,CPE1)
  parameters:
    R0: {temperature: [0, 25 degC], values: [0.03, 0.02]}
    R1: {soc: [0, 50 %, 1], temperature: [0, 25], values: [[6, 5, 4], [3, 2, 1]]}
    CPE1_0: {soc: [0, 1], values: [7, 8]}
    CPE1_1: 0.5
  hysteresis: {half_gap: 10 mV}
  heating: {heat_capacity: 75 J/K, thermal_resistance: 8 K/W}
  aging: {capacity_fade: 0.5 %}
  nonlinearity: {exchange_current: 2C}
"""
INSTRUMENTS = """\
instruments:
  smu:
    model: keithley-2450
    address: GPIB0::18::INSTR
    terminals: Rear
    deadman: on
    simulation:
      voltage_offset: -2 mV
      current_gain_error: 1 %
      faults: [{fault: dropped_link, at: 1 min, for: 5 s}]
      random_faults: {kinds: [late_reply], mean_interval: 1 h}
"""


def test_a_cell_with_every_effect(cell_text):
    cell = load_cell(Document("c.yaml", cell_text + SIMULATION))
    assert cell.limits == CellLimits(2.9, 4.25, 2.0, 4.0, 50.0, 5.0)
    truth = cell.simulation
    assert (truth.capacity_ah, truth.soc, truth.ocv) == (2.0, 0.4, Curve((0, 0.5, 1), (3.0, 3.7, 4.2)))
    assert truth.parameters == {
        "R0": ParameterTable(((0.03,), (0.02,)), temperature=(0, 25)),
        "R1": ParameterTable(((6, 5, 4), (3, 2, 1)), soc=(0, 0.5, 1), temperature=(0, 25)),
        "CPE1_0": ParameterTable(((7, 8),), soc=(0, 1)),
        "CPE1_1": ParameterTable(((0.5,),)),
    }
    assert truth.hysteresis == Hysteresis(Curve((0, 1), (0.01, 0.01)))
    assert (truth.heating, truth.aging, truth.nonlinearity) == (Heating(75, 8), Aging(0.005), Nonlinearity(4))


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("capacity: 2 Ah", "capacity: 0 Ah", "2: capacity: .*above zero"),
        ("capacity: 2 Ah", "#", "1: .*lacks `capacity`; add it, such as 250 mAh"),
        ("full: 4.2 V", "full: 4.3 V", "3: full: is above `max_voltage`"),
        ("empty: 3.0 V", "empty: 4.2 V", "4: empty: .*swapped"),
        ("max_voltage", "max_volts", "6: .*did you mean `max_voltage`"),
        ("2C\n", "-2C\n", "9: .*no sign"),
        ("soc: 40 %", "soc: 140 %", "13: soc: is above 100 %"),
        ("[0, 0.5, 1], v", "[0, 50, 100], v", "14: soc: goes above 1"),
        ("[0, 0.5, 1], v", "[1, 0.5, 0], v", "14: soc: must rise"),
        ("[0, 0.5, 1], v", "[0, 0.5, 0.9], v", "14: soc: must run from 0 to 1"),
        ("[3.0, 3.7, 4.2]", "[3.0, 4.2]", "14: voltage: has 2 entries"),
        ("[3.0, 3.7, 4.2]", "[4.2, 3.7, 3.0]", "14: voltage: falls"),
        ("R0-p(R1,CPE1)", "R0-p(R1,CPE1", "15: circuit: "),
        ("CPE1_1: 0.5", "#", "16: .*lacks `CPE1_1`"),
        ("[3, 2, 1]]", "[3, 2]]", "18: values: .*2 rows, one for each temperature, of 3 numbers"),
        ("[7, 8]", "[7, 0]", "19: CPE1_0: must be above zero"),
        ("CPE1_1: 0.5", "CPE1_1: 1.5", "20: CPE1_1: is an exponent"),
        ("CPE1_1: 0.5", "CPE1_1: .inf", "20: CPE1_1: .*not a number"),
    ],
)
def test_a_wrong_cell_gets_one_error(cell_text, old, new, error):
    with pytest.raises(InputError, match=rf"\Ac.yaml:{error}.*\Z"):
        load_cell(Document("c.yaml", (cell_text + SIMULATION).replace(old, new)))


def test_an_instrument_with_options_and_flaws():
    bench = load_bench(Document("lab.yaml", INSTRUMENTS))
    assert (bench.name, bench.instruments[0].options) == ("lab", {"terminals": "rear", "deadman": True})
    assert bench.flaws["smu"] == Flaws(
        voltage_offset=-0.002,
        current_gain_error=0.01,
        faults=(ScheduledFault("dropped_link", 60, 5),),
        random_faults=RandomFaults(("late_reply",), 3600),
    )


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("smu:", "a/b:", "2: `a/b` cannot name an instrument"),
        ("address: GPIB0::18::INSTR", "#", "2: .*lacks `address`"),
        ("keithley-2450", "keithly-2450", "3: model: .*did you mean `keithley-2450`"),
        ("GPIB0::18::INSTR", "TCPIP0::127.0.0.1::99999::SOCKET", "4: address: .*not a VISA address"),
        ("Rear", "side", "5: terminals: .*choose from front, rear"),
        ("deadman: on", "channel: 2", "6: unknown key `channel` in a keithley-2450"),
        ("deadman: on", "calibration: gone.json", "6: calibration: gone.json cannot be read"),
        ("-2 mV", "-2", "8: voltage_offset: .*no unit"),
        ("dropped_link", "dropped link", "10: fault: .*did you mean `dropped_link`"),
    ],
)
def test_a_wrong_bench_gets_one_error(old, new, error):
    with pytest.raises(InputError, match=rf"\Ab.yaml:{error}.*\Z"):
        load_bench(Document("b.yaml", INSTRUMENTS.replace(old, new)))


def test_a_bench_that_lacks_what_a_step_needs(errors, step):
    supply = "instruments: {psu: {model: rigol-dp832, address: ASRL3::INSTR}}"
    assert step("Charge at 1 A until 4 V", bench=supply).source == "psu"
    assert "add a load" in errors(["Discharge at 1 A until 3 V"], bench=supply)[0]
    assert "needs a temperature chamber" in errors(["temperature: 25 degC"], bench=supply)[0]
    assert "needs a source" in errors(["rest: 1 s"], bench=supply.replace("rigol-dp832", "via"))[0]


def test_a_calibration_is_found_beside_the_bench_and_bounds_the_sweep(tmp_path, bench_text):
    text = Calibration("", np.array([10, 1000]), np.zeros(2), np.ones(2)).to_text()
    (tmp_path / "leads.json").write_text(text, encoding="utf-8")
    path = tmp_path / "bench.yaml"
    path.write_text(bench_text.replace("im3590,", "im3590, calibration: leads.json,"), encoding="utf-8")

    def sweep(bench, top):
        protocol = Document("p.yaml", f"steps: [sweep: {{amplitude: 9 mA, from: {top}, to: 10 Hz}}]")
        return load_campaign(protocol, bench, "nca-18650")

    assert sweep(path, "1 kHz").bench.calibrations["analyzer"].text == text
    (tmp_path / "leads.json").unlink()
    with pytest.raises(InputError, match=r"p\.yaml:1: .*calibrat"):
        sweep(load_bench(path, {"analyzer": text}), "2 kHz")
