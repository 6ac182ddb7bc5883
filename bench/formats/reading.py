"""Read another tool's file."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bench.errors import InputError
from bench.formats.options import ReadOptions
from bench.spectrum import Spectrum

__all__ = ["Imported", "ReadOptions", "read_file"]


@dataclass
class Imported:
    spectra: list[Spectrum] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)


def read_file(path: str | Path, options: ReadOptions | None = None) -> Imported:
    try:
        f, real, imag = np.loadtxt(path, delimiter=",", unpack=True)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    return Imported([Spectrum(f, real + 1j * imag)], ["The columns are frequency, Re and Im."])
