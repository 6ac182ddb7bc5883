"""From a waveform step to the currents that are played. `check` and the engine share it."""

from collections.abc import Hashable
from functools import lru_cache

from bench.protocol.steps import Impedance
from bench.protocol.values import Bench
from bench.signals.design import Excitation, design_chirp, design_prs, design_sines
from instruments import catalog
from instruments.roles import PlayerRange


def excitation_for(step: Impedance, bench: Bench) -> Excitation:
    """Raises InputError, with the nearest design that works, if the player cannot do it."""
    return _design(*design_arguments(step, bench))


def design_arguments(step: Impedance, bench: Bench) -> tuple[Hashable, ...]:
    """Equal for steps that play the same waveform."""
    player = next(
        catalog.model(spec.model).player for spec in bench.instruments if spec.name == step.instrument
    )
    band = step.frequencies or (step.low, step.high)
    return step.kind, step.amplitude, band, player, (("bias", step.bias), *step.options.items())


@lru_cache(maxsize=8)
def _design(
    kind: str, amplitude: float, band: tuple[float, ...], player: PlayerRange, options: tuple
) -> Excitation:
    if kind == "sweep":
        return design_sines(amplitude, band, player, **dict(options))
    design = design_prs if kind == "prs" else design_chirp
    return design(amplitude, band[0], band[1], player, **dict(options))
