"""Random cells with a known impedance, measured through the whole product."""

from dataclasses import dataclass

import numpy as np
import yaml

import bench

AFTER_A_DISCHARGE = [{"discharge": {"current": "1C", "for": "10 %"}}, {"rest": "1 min"}]


@dataclass(frozen=True)
class KnownCell:
    """The circuit L0-R0-p(R1,CPE1)-p(R2,CPE2)-CPE3. By default the LFP cell of Sihvo et al. (2021)."""

    inductance: float = 6.6e-8
    resistance: float = 4.3e-3
    arcs: tuple = ((1.4e-3, 17.7, 0.48),)
    diffusion: tuple = (854.0, 0.68)
    capacity: float = 2.5
    slope: float = 0.1  # of the OCV, in volts over the whole capacity
    amplitude: float = 1.35

    def impedance(self, frequency):
        s = 2j * np.pi * np.asarray(frequency)
        arcs = sum(r / (1 + r * q * s**alpha) for r, q, alpha in self.arcs)
        return s * self.inductance + self.resistance + arcs + 1 / (self.diffusion[0] * s ** self.diffusion[1])

    def error(self, spectrum):
        return np.abs(spectrum.impedance / self.impedance(spectrum.frequency) - 1)

    def text(self, **simulation):
        circuit, parameters = "L0-R0", {"L0": self.inductance, "R0": self.resistance}
        for n, (r, q, alpha) in enumerate(self.arcs, 1):
            circuit += f"-p(R{n},CPE{n})"
            parameters |= {f"R{n}": r, f"CPE{n}_0": q, f"CPE{n}_1": alpha}
        parameters |= {"CPE3_0": self.diffusion[0], "CPE3_1": self.diffusion[1]}
        plateau = [3.5 - 0.4 * self.slope, 3.5 + 0.4 * self.slope]
        limits = {"max_voltage": "4.25 V", "min_voltage": "2.45 V"}
        limits |= {"max_charge_current": "2C", "max_discharge_current": "4C"}
        simulation |= {
            "soc": "60 %",
            "ocv": {"soc": [0, 0.1, 0.9, 1], "voltage": [2.5, *plateau, 4.2]},
            "circuit": f"{circuit}-CPE3",
            "parameters": {name: float(value) for name, value in parameters.items()},
        }
        cell = {"name": "known", "capacity": f"{self.capacity} Ah", "full": "4.2 V", "empty": "2.5 V"}
        return yaml.safe_dump(cell | {"limits": limits, "simulation": simulation})

    def prs(self, **keys):
        return {
            "prs": {"amplitude": f"{self.amplitude} A", "from": "0.2 Hz", "to": "3.5 kHz", "estimate": []}
            | keys
        }

    def run(self, folder, steps, *, on="broadband", seed=0, **simulation):
        folder.mkdir(parents=True, exist_ok=True)
        protocol = yaml.safe_dump({"name": "test", "sample_every": "10 s", "steps": steps}, sort_keys=False)
        (folder / "cell.yaml").write_text(self.text(**simulation), encoding="utf-8")
        (folder / "protocol.yaml").write_text(protocol, encoding="utf-8")
        files = {"bench": on, "cell": folder / "cell.yaml", "out": folder / "run.h5"}
        return bench.run(folder / "protocol.yaml", **files, sim=True, seed=seed)


def random_cell(seed):
    """5 to 100 mΩ with L/R up to 15 µs, at the current that swings its R0 by 4 to 20 mV, or at 2C."""
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    resistance = spread(5e-3, 0.1)
    arcs = []
    for low, high in [(2e-3, 0.1), (1e-4, 2e-3)][: rng.integers(1, 3)]:
        size, alpha = resistance * spread(0.15, 1.5), rng.uniform(0.5, 1)
        arcs.append((size, spread(low, high) ** alpha / size, alpha))
    diffusion = (1 / (resistance * spread(0.1, 0.6)), rng.uniform(0.45, 0.75))
    capacity = round(rng.uniform(1, 3), 2)
    amplitude = round(min(spread(4e-3, 20e-3) / resistance, 2 * capacity, 3), 3)
    inductance = resistance * 15e-6 * min(1, rng.uniform(0.1, 1.3))
    return KnownCell(inductance, resistance, tuple(arcs), diffusion, capacity, spread(0.1, 0.8), amplitude)
