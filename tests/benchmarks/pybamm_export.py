"""Does the PyBaMM export agree with our own simulation?

    python -m tests.benchmarks.pybamm_export [PYTHON]

PYTHON is an interpreter that has PyBaMM, which need not be installed beside cellbench.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from bench.protocol.loading import load_cell
from bench.protocol.values import ParameterTable
from bench.simulation import true_cell
from bench.workflows.twin.fitting import fit_twin
from bench.workflows.twin.to_pybamm import export_pybamm
from instruments.sim.cell import SimulatedCell
from tests.twin.cells import changed, measure, ocv_protocol, spectra_protocol

TARGET = 0.005  # half of what a twin may miss by
START = 0.9
# As (C-rate, seconds), with our sign. No current is so large that b600bc reaches a cut-off.
PULSES = [(-0.4, 600), (0.0, 300), (0.3, 60), (0.0, 60)] * 10

IN_PYBAMM = """
import json, runpy, sys
import numpy as np, pybamm

module, pulses = runpy.run_path(sys.argv[1]), json.loads(sys.argv[2])
steps = [pybamm.step.current(-amps, duration=seconds, period=1) for amps, seconds in pulses]
model, values = module["get_model"](), module["get_parameter_values"]()
simulation = pybamm.Simulation(model, parameter_values=values, experiment=pybamm.Experiment(steps))
voltages = [cycle["Voltage [V]"].entries[1:] for cycle in simulation.solve().cycles]
print(json.dumps({"version": pybamm.__version__, "voltage": np.concatenate(voltages).tolist()}))
"""


def ours(cell, pulses):
    simulated, voltages = SimulatedCell(true_cell(cell)), []
    for current in (amps for amps, seconds in pulses for _ in range(seconds)):
        simulated.prepare(1.0)
        simulated.commit(current, simulated.voltage_after(current))
        voltages.append(simulated.voltage)
    return np.array(voltages)


def theirs(python, cell, pulses, folder):
    (source := folder / "cell.yaml").write_text(cell.document.text, encoding="utf-8")
    export_pybamm(source, module := folder / "cell.py")
    done = subprocess.run(
        [python, "-c", IN_PYBAMM, module, json.dumps(pulses)],
        env=os.environ | {"PYBAMM_DISABLE_TELEMETRY": "true"},
        capture_output=True,
        encoding="utf-8",
    )
    module.unlink()
    if done.returncode:
        sys.exit(f"PyBaMM did not run in {python}:\n{done.stderr}")
    return json.loads(done.stdout.splitlines()[-1])


def cells(folder):
    """Each with whether PyBaMM's model has all of its effects."""
    for name in ("nca-18650", "b600bc", "lir2032"):
        yield name, changed(load_cell(name), soc=START, aging=None), True
    phone = load_cell("b600bc")
    steady = {**phone.simulation.parameters, "W1": ParameterTable(((0.01,),))}
    yield "b600bc, with one W1 at every SOC", changed(phone, soc=START, aging=None, parameters=steady), True
    lfp = changed(load_cell("lfp-26650"), soc=START, aging=None, room_temperature=12.0)
    yield "lfp-26650 at 12 degC, no hysteresis", changed(lfp, hysteresis=None), True
    yield "lfp-26650 at 12 degC, 10 mV of hysteresis", lfp, False
    twin = fit_twin(measure(folder, "nca-18650", ocv=ocv_protocol(), spectra=spectra_protocol())).cell
    yield "the twin of nca-18650", changed(twin, soc=START), True


def main():
    python, met = sys.argv[1] if len(sys.argv) > 1 else sys.executable, True
    with tempfile.TemporaryDirectory() as name:
        for label, cell, is_like in cells(folder := Path(name)):
            pulses = [(rate * cell.capacity_ah, seconds) for rate, seconds in PULSES]
            found = theirs(python, cell, pulses, folder)
            misses = np.array(found["voltage"]) - ours(cell, pulses)
            rms = np.sqrt(np.mean(misses**2))
            met &= rms < TARGET or not is_like
            print(f"{label:42} {1000 * rms:6.3f} mV rms, {1000 * np.abs(misses).max():6.3f} mV at most")
    print(f"PyBaMM {found['version']}. Target without hysteresis: {1000 * TARGET:g} mV rms. Met: {met}.")
    sys.exit(not met)


if __name__ == "__main__":
    main()
