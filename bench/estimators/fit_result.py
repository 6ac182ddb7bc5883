"""What a fit gives."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from bench.errors import CellbenchError
from bench.estimators.circuit import parse_circuit
from bench.spectrum import Complexes


class MissingFeature(CellbenchError):
    """The spectrum lacks a feature that the method reads, such as an arc or a diffusion tail."""

    def told(self, method: str, warnings: tuple[str, ...]) -> "MissingFeature":
        """The whole message for the user, made from the clause that names the feature."""
        problem = f"The method {method} cannot read this spectrum: {self}. Measure a wider band, or use cnls."
        return MissingFeature(" ".join([problem, *warnings]))


@dataclass(frozen=True)
class Fit:
    """A circuit fitted to a spectrum. `rms` is the root mean square of |Z_fit − Z| / |Z|.

    A standard error is 0 for a fixed parameter, infinite for one that the spectrum cannot determine
    at all, and NaN from a method that gives none.
    """

    circuit: str
    method: str
    parameters: dict[str, float]
    stderr: dict[str, float]
    rms: float
    warnings: tuple[str, ...] = ()

    @property
    def units(self) -> dict[str, str]:
        return dict(parse_circuit(self.circuit).units)

    def predict(self, frequency: ArrayLike) -> Complexes:
        """The fitted circuit's impedance at any frequencies, in hertz."""
        return parse_circuit(self.circuit).impedance(frequency, self.parameters)
