"""Islam et al. (2020): one cell's resistance from a slow test, and from its impedance."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bench.analysis.results import Entry
from bench.analysis.summary import stored_summary
from bench.estimators.ocv_models import MODELS, OcvModel
from bench.workflows.papers.findings import Chart, Claim, Column, Findings, Series, Table, verdict
from bench.workflows.papers.study import Study, shipped_content

CITATION = "Islam, Park and Balasingam (2020), Batteries 6, 32"
EPSILON = 0.15
_CLOSE = 0.15  # the paper takes 11.41 mΩ to match 13.16 mΩ
_CIRCUIT = ("L0", "R0", "R1", "C1", "W1")


@dataclass(frozen=True)
class Published:
    """One of the paper's cells. Its Table 3 is the circuit in the shipped cell file."""

    name: str
    cell: str
    sweep: Mapping[str, str]  # section 3.2, where it differs from the protocol
    combined: tuple[float, ...]  # Tables 1 and 2
    combined3: tuple[float, ...]
    k0h: tuple[float, ...]
    r0h: float
    r0: float
    eis: float  # section 5.3

    def model(self, name: str) -> OcvModel:
        return OcvModel(MODELS[name][0], getattr(self, name), self.k0h, EPSILON, 0.0)


CELLS = (
    Published(
        "B600BC",
        "b600bc",
        {},
        (-0.1804, -0.5298, 5.8554, -3.3401, 0.1904),
        (-0.9964, 40.1725, -6.6619, 0.6954, -0.0311, -29.7565, 56.6907, -0.3978),
        (0.4238, -0.1291, -0.0582),
        r0h=342.3625e-3,
        r0=236.5139e-3,
        eis=227.75e-3,
    ),
    Published(
        "18650",
        "nca-18650",
        {
            "socs": "90 %, 80 %, 70 %, 60 %, 50 %, 40 %, 30 %, 20 %, 10 %, 5 %, 1 %",
            "amplitude": "100 mA",
            "bias": "0 A",
            "from": "5 kHz",
            "to": "0.05 Hz",
        },
        (-0.3502, -0.5807, 6.3877, -3.3733, 0.4131),
        (4.2904, 34.7860, -5.3094, 0.5128, -0.0215, -31.3209, 53.8363, -0.4718),
        (0.0641, -0.0527, 0.0),
        r0h=37.7168e-3,
        r0=11.4161e-3,
        eis=13.16e-3,
    ),
)


@dataclass(frozen=True)
class Measured:
    paper: Published
    model_test: Entry  # the slow test of the cell that is the paper's own model
    circuit_test: Entry  # and that of the cell that has its Table 3
    spectra: list[Entry]
    table3: Mapping[str, Mapping[str, list[float]]]

    @property
    def eis(self) -> float:
        """As in the paper, R_ohm at the end of the EIS tests."""
        return float(self.spectra[-1]["parameters"]["R0"])

    def printed(self, name: str, soc: float) -> float:
        return float(np.interp(round(soc, 2), self.table3[name]["soc"], self.table3[name]["values"]))


def reproduce(study: Study) -> Findings:
    cells = [_measure(study, paper) for paper in CELLS]
    return Findings(
        CITATION,
        simulated=[
            "Both cells, on bench `smu`, with the slow test at 100 mA (C/26). The paper describes each cell"
            " in two ways, so each is simulated twice.",
            "The model cell is the paper's fitted model: the OCV and the resistance R0h(s) of Tables 1 and"
            " 2. It runs `ocv-c26`. This checks the bench and the estimators, and cannot test the paper's"
            " claim.",
            "The circuit cell has the impedance of Table 3, and no hysteresis. It runs `unify-resistance`:"
            " spectra on the way down, and then the slow test.",
        ],
        assumed=[
            "The paper's s is 0.15 + 0.7 SOC, and Tables 1 and 2 list the terms in another order than (10)"
            " and (11). It says neither, but its coefficients give no cell's voltage otherwise.",
            "The circuit cell's diffusion levels off after 100 s. This sets its resistance to direct"
            " current, and so its R0h and R0. Below the last row of Table 3 its values are held, which for"
            " the B600BC is a sigma about seven times the usual one.",
            "Sweeps are stepped sines where the paper has a chirp. Each follows a rest of 30 min, and the"
            " B600BC's 200 mA under them discharges.",
        ],
        tables=[_resistances(cells), _coefficients(cells), _residuals(cells), *map(_circuit_values, cells)],
        claims=list(_claims(cells)),
        charts=[chart for cell in cells for chart in (_ocv_chart(cell), _resistance_chart(cell))],
    )


def _measure(study: Study, paper: Published) -> Measured:
    slow = {"rate": "100 mA", "sample_every": "30 s"}
    with study.run(f"{paper.cell}-model", "ocv-c26", "smu", _model_cell(study, paper), slow) as run:
        (model_test,) = stored_summary(run)["ocv"]
    settings = {**paper.sweep, **slow, **({"socs": "55 %, 6 %"} if study.quick else {})}
    with study.run(f"{paper.cell}-circuit", "unify-resistance", "smu", paper.cell, settings) as run:
        summary = stored_summary(run)
    table3 = shipped_content(paper.cell, "cell")["simulation"]["parameters"]
    numbers = {name: {key: list(map(float, row)) for key, row in table3[name].items()} for name in _CIRCUIT}
    return Measured(paper, model_test, summary["ocv"][-1], summary["spectra"], numbers)


def _model_cell(study: Study, paper: Published) -> Path:
    soc, model = np.linspace(0, 1, 101).round(2), paper.model("combined3")
    simulation = {
        "ocv": {"soc": soc.tolist(), "voltage": model.voltage(soc).round(5).tolist()},
        "circuit": "R0",
        "parameters": {
            "R0": {"soc": soc[::5].tolist(), "values": model.resistance(soc[::5]).round(6).tolist()}
        },
    }
    name = f"{paper.cell}-model"
    content = shipped_content(paper.cell, "cell") | {"name": name, "simulation": simulation}
    return study.write(name, content, f"The Combined+3 OCV and R0h(s) of {CITATION}.")


def _peaks(spectrum: Entry) -> Mapping[str, float]:
    return spectrum["other_fits"][0]["parameters"]


def _r0_full(paper: Published) -> float:
    return float(paper.model("combined").resistance(1.0))


def _resistances(cells: list[Measured]) -> Table:
    rows = []
    for cell in cells:
        paper, tests = cell.paper, (cell.model_test, cell.circuit_test)
        rows += [
            (paper.name, "R0h, conventional", paper.r0h, *(test["r0h"] for test in tests)),
            (paper.name, "R0 by (33)", paper.r0, *(test["r0"] for test in tests)),
            (paper.name, "R0 at 100 % SOC", _r0_full(paper), *(test["r0_full"] for test in tests)),
            (paper.name, "R_ohm by EIS", paper.eis, None, cell.eis),
        ]
    return Table(
        "resistances",
        "Resistances in mΩ (Tables 1 and 2, section 5.3)",
        [
            Column("cell", "cell"),
            Column("quantity", "quantity"),
            Column("paper", "paper", ".4g", 1e3),
            Column("model_cell", "ours,\nmodel cell", ".4g", 1e3),
            Column("circuit_cell", "ours,\ncircuit cell", ".4g", 1e3),
        ],
        rows,
        "(33) is the hysteresis-free resistance at s = 1, which lies beyond full charge. The paper does not"
        " print the value at 100 % SOC: it is worked out here from its coefficients.",
    )


def _coefficients(cells: list[Measured]) -> Table:
    rows = []
    for cell in cells:
        models = cell.model_test["models"]
        ours = (*models["combined"]["coefficients"], *models["hysteresis_free"]["resistance_coefficients"])
        rows += [
            (cell.paper.name, "paper", *cell.paper.combined, *cell.paper.k0h),
            (cell.paper.name, "ours", *ours),
        ]
    return Table(
        "coefficients",
        "The Combined model, and R0h(s) in Ω, of the model cell (Tables 1 and 2)",
        [
            Column("cell", "cell"),
            Column("source", ""),
            *(Column(f"k{place}", term, ".2f") for place, term in enumerate(MODELS["combined"][0])),
            *(Column(f"k0h{place}", f"k0h({place})", ".4f") for place in (1, 2, 3)),
        ],
        rows,
        "The OCV's coefficients cannot match exactly. Its terms are nearly alike, and the rounding of the"
        " printed Combined+3 model, from which the cell is made, moves the empty end by up to 0.1 V.",
    )


def _residuals(cells: list[Measured]) -> Table:
    return Table(
        "residuals",
        "Error of each OCV model, as mV rms (the paper only plots it, in Figure 10)",
        [
            Column("cell", "cell"),
            Column("simulated_as", ""),
            Column("combined", "Combined", ".1f", 1e3),
            Column("combined3", "Combined+3", ".1f", 1e3),
            Column("hysteresis_free", "hysteresis-free", ".1f", 1e3),
        ],
        [
            (cell.paper.name, kind, *(test["models"][name]["rms"] for name in MODELS))
            for cell in cells
            for kind, test in (("model cell", cell.model_test), ("circuit cell", cell.circuit_test))
        ],
    )


def _circuit_values(cell: Measured) -> Table:
    rows = []
    for spectrum in (cell.spectra[0], cell.spectra[len(cell.spectra) // 2], cell.spectra[-1]):
        soc = spectrum["soc"]
        rows += [
            (soc, "paper", *(cell.printed(name, soc) for name in _CIRCUIT)),
            (soc, "peaks", *(_peaks(spectrum).get(name, np.nan) for name in _CIRCUIT)),
            (soc, "cnls", *(spectrum["parameters"].get(name, np.nan) for name in _CIRCUIT)),
        ]
    return Table(
        f"circuit_{cell.paper.name.lower()}",
        f"The {cell.paper.name}'s circuit, from 3 of its {len(cell.spectra)} spectra (Table 3)",
        [
            Column("soc", "SOC, %", ".0f", 100),
            Column("source", ""),
            Column("L0", "L, µH", ".3f", 1e6),
            Column("R0", "R_ohm, mΩ", ".4g", 1e3),
            Column("R1", "R_CT, mΩ", ".3g", 1e3),
            Column("C1", "C_DL, F", ".3g"),
            Column("W1", "sigma, mΩ/√s", ".3g", 1e3),
        ],
        rows,
        "A dash is a spectrum in which `peaks` finds no peak."
        if np.isnan([row[2] for row in rows]).any()
        else "",
    )


def _claims(cells: list[Measured]) -> Iterator[Claim]:
    def both(shares: list[float]) -> str:
        return " and ".join(f"{100 * share:+.0f} %" for share in shares)

    above = [cell.circuit_test["r0h"] / cell.eis - 1 for cell in cells]
    yield Claim(
        "conventional_resistance",
        "section 5.3",
        "The conventional R0h is far above R_ohm: by 50 % for the B600BC, and 172 % for the 18650.",
        f"The circuit cells give {both(above)}. The paper puts the gap down to hysteresis, but these have"
        " none: charge transfer and diffusion are enough.",
        verdict(min(above) > _CLOSE),
    )
    apart = [cell.circuit_test["r0"] / cell.eis - 1 for cell in cells]
    yield Claim(
        "unified_resistance",
        "section 5.3",
        "The hysteresis-free R0 matches R_ohm: within 3.5 % for the B600BC, and 1.76 mΩ for the 18650.",
        f"On the circuit cells R0 differs by {both(apart)}. A slow test sees charge transfer and diffusion"
        " even at full charge, and (33) extrapolates a parabola. The sizes depend on the assumed 100 s.",
        verdict(max(map(abs, apart)) <= _CLOSE),
    )
    at_full = [_r0_full(cell.paper) / cell.printed("R0", 1.0) - 1 for cell in cells]
    yield Claim(
        "full_charge",
        "section 2.4, (31)",
        "At 100 % SOC, little but the internal resistance is left of R0h(s).",
        f"There the paper's own R0h(s) is {both(at_full)} from its own R_ohm in Table 3. Its match is between"
        " R0h(s) beyond full charge and R_ohm near empty. This rests on our reading of s.",
        verdict(max(map(abs, at_full)) <= _CLOSE),
    )
    errors = {name: _typical_error(cells, name) for name in ("R0", "R1", "C1")}
    spectra = [spectrum for cell in cells for spectrum in cell.spectra]
    yield Claim(
        "peaks",
        "section 4",
        "R_ohm, with the rest of the circuit, can be read off the spectrum with no iteration.",
        f"`peaks` reads {sum(bool(_peaks(each)) for each in spectra)} of {len(spectra)} spectra."
        f" Its median error is {100 * errors['R0']:.1f} % in"
        f" R_ohm, {100 * errors['R1']:.0f} % in R_CT and {100 * errors['C1']:.0f} % in C_DL.",
        verdict(errors["R0"] < 0.01),
    )


def _typical_error(cells: list[Measured], name: str) -> float:
    errors = [
        abs(_peaks(spectrum).get(name, np.inf) / cell.printed(name, spectrum["soc"]) - 1)
        for cell in cells
        for spectrum in cell.spectra
    ]
    return float(np.median(errors))


def _ocv_chart(cell: Measured) -> Chart:
    test = cell.model_test
    percent = 100 * np.array(test["soc"])
    series = [
        Series("mean of the branches", percent, test["voltage"]),
        Series("our Combined", percent, test["models"]["combined"]["voltage"]),
        Series("paper's Combined", percent, cell.paper.model("combined").voltage(test["soc"]), "dashed"),
    ]
    return Chart(
        f"OCV of the {cell.paper.name}", "SOC (%)", "OCV (V)", series, caption="As in Figure 9. Model cell."
    )


def _resistance_chart(cell: Measured) -> Chart:
    test = cell.circuit_test
    soc = np.array(test["soc"])
    eis = np.array([(each["soc"], each["parameters"]["R0"]) for each in cell.spectra])
    series = [
        Series("half gap / current", 100 * soc, 1e3 * np.array(test["half_gap"]) / test["charge_current"]),
        Series("our R0h(s)", 100 * soc, 1e3 * np.array(test["models"]["hysteresis_free"]["resistance"])),
        Series("paper's R0h(s)", 100 * soc, 1e3 * cell.paper.model("combined").resistance(soc), "dashed"),
        Series("R_ohm by EIS", 100 * eis[:, 0], 1e3 * eis[:, 1], "points"),
    ]
    title = f"Resistance of the {cell.paper.name}"
    return Chart(title, "SOC (%)", "resistance (mΩ)", series, caption="As in Figure 11. Circuit cell.")
