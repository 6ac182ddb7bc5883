"""A spectrum and a cycling log whose true values are known from algebra."""

from types import SimpleNamespace

import numpy as np
import pytest

from bench.formats.reading import ReadOptions, read_file

FREQUENCY = np.logspace(4, -2, 31)
_S = 2j * np.pi * FREQUENCY
IMPEDANCE = 2e-7 * _S + 0.02 + 0.015 / (1 + (0.01 * _S) ** 0.8) + 0.004 / np.sqrt(_S)


def points(template, impedance=IMPEDANCE, frequency=FREQUENCY):
    """A line for each point. The template is evaluated as an f-string."""
    return "".join(
        _fill(
            template, n=n, f=f, re=z.real, im=z.imag, mod=abs(z), deg=np.angle(z, deg=True), rad=np.angle(z)
        )
        for n, (f, z) in enumerate(zip(frequency.tolist(), impedance.tolist(), strict=True))
    )


def _cycling():
    """Twice: rest, charge at 2 A for 0.5 h, rest, discharge at 1 A for 0.9 h. A sample every 3 minutes."""
    rows, time, held = [], 0, 0.0
    for count in range(8):
        current, seconds, word = [(0, 540, 0), (2, 1800, 1), (0, 540, 0), (-1, 3240, 2)][count % 4]
        for elapsed in range(0, seconds + 1, 180):
            moved = current * elapsed / 3600
            voltage = 3.2 + 0.8 * (held + moved) + 0.05 * current
            rows.append(
                {"n": len(rows) + 1, "t": time + elapsed, "ts": elapsed, "i": current, "v": voltage}
                | {"q": abs(moved), "qc": max(moved, 0), "qd": max(-moved, 0), "net": held + moved}
                | {"cycle": 1 + count // 4, "step": 1 + count % 4, "w": word}
            )
        time, held = time + seconds, held + moved
    return rows


ROWS = _cycling()
LOG = SimpleNamespace(**{name: np.array([row[name] for row in ROWS]) for name in ROWS[0]})


def samples(template, rows=ROWS):
    return "".join(_fill(template, **row) for row in rows)


def hms(seconds):
    return f"{seconds // 3600:02d}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"


def _fill(template, **names):
    return eval(f"f'''{template}\\n'''", {"hms": hms}, names)


def read(folder, content, encoding="utf-8", **options):
    path = folder / "sample.dat"
    path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
    return read_file(path, ReadOptions(**options))


def said(found):
    return "\n".join(found.assumptions)


def assert_spectrum(spectrum, impedance=IMPEDANCE, frequency=FREQUENCY):
    assert spectrum.frequency == pytest.approx(frequency, rel=1e-5)
    assert spectrum.impedance == pytest.approx(impedance, rel=1e-5)


def assert_log(found):
    for name, truth in (("time", LOG.t), ("voltage", LOG.v), ("current", LOG.i), ("cycle", LOG.cycle)):
        if name != "cycle" or found.numbered:
            assert found.samples[name] == pytest.approx(truth, abs=1e-4), name
    assert [step.kind for step in found.steps] == ["rest", "charge", "rest", "discharge"] * 2
    assert [step.cycle for step in found.steps[1::2]] == [1, 1, 2, 2]
    assert [step.charge_ah for step in found.steps] == pytest.approx([0, 1, 0, 0] * 2)
    assert [step.discharge_ah for step in found.steps] == pytest.approx([0, 0, 0, 0.9] * 2)
    assert found.steps[1].charge_wh == pytest.approx(3.7)  # 1 Ah, from 3.3 to 4.1 V
