"""What each model can do, for checking a protocol without loading a driver or touching a bench."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

from instruments.roles import AnalyzerRange, CellLimits, PlayerRange, SourceRange
from instruments.transport import InstrumentSpec

ENTRY_POINT_GROUP = "cellbench.drivers"
# Beside the kinds of step, a key of `caveats`: any list of currents whose mean is negative.
DISCHARGING_WAVEFORM = "discharging waveform"
# Analyzers that do not correct their own signal chain.
NEED_CALIBRATION = ("via",)


@dataclass(frozen=True)
class Option:
    """A key that a bench file may give an instrument."""

    type: type  # bool, int, float or str
    default: Any
    help: str
    choices: tuple[Any, ...] = ()
    unit: str = ""  # of a float, which is then written as a quantity
    bounds: tuple[float, float] | None = None


@dataclass(frozen=True)
class Model:
    """A kind of instrument. Other packages offer theirs in the entry-point group `cellbench.drivers`."""

    name: str
    driver: str  # "module:Class"
    source: SourceRange | None = None  # 0 A one way for a supply or a load
    analyzer: AnalyzerRange | None = None
    player: PlayerRange | None = None
    chamber: tuple[float, float] | None = None  # the lowest and highest set point
    thermometer: bool = False  # a probe on the cell
    options: Mapping[str, Option] = field(default_factory=dict)
    # (frequency, settings) -> the seconds that an analyzer takes for one point
    point_seconds: Callable[[float, Mapping[str, Any]], float] = lambda frequency, _: 0.1 + 1 / frequency
    # the cell's limits -> what a dead PC does not leave safe, by kind of step
    caveats: Callable[[CellLimits], Mapping[str, str]] = lambda _: {}

    @property
    def roles(self) -> frozenset[str]:
        names = ("source", "analyzer", "player", "chamber", "thermometer")
        return frozenset(name for name in names if getattr(self, name))

    def settings(self, spec: InstrumentSpec) -> dict[str, Any]:
        """An instrument's options, with the defaults filled in."""
        return {name: option.default for name, option in self.options.items()} | dict(spec.options)


SERIAL = {"baud_rate": Option(int, 9600, "speed of a serial (ASRL) address", bounds=(300, 1_000_000))}
_FOUR_WIRE = {"four_wire": Option(bool, True, "read the voltage through the sense leads")}
_TERMINALS = {"terminals": Option(str, "front", "where the cell is wired", choices=("front", "rear"))}
_DEADMAN = {
    "deadman": Option(bool, False, "switch off after 30 s without the PC; never tried on hardware"),
}

# Speed -> (seconds of overhead, periods) of one IM3590 measurement. Generous: the manual's are not at hand.
_HIOKI_SPEEDS = {"fast": (0.02, 1), "medium": (0.05, 1), "slow": (0.2, 1), "slow2": (1.5, 1)}


def _hioki_seconds(frequency: float, settings: Mapping[str, Any]) -> float:
    overhead, periods = _HIOKI_SPEEDS[settings["speed"]]
    return float(settings["averages"] * (overhead + periods / frequency))


def _list_caveats(limits: CellLimits) -> dict[str, str]:
    return {
        DISCHARGING_WAVEFORM: "a waveform with a discharging bias plays to the end of its list, and the "
        f"instrument cannot stop it at the cell's min_voltage of {limits.min_voltage:g} V"
    }


def _supply_caveats(_: CellLimits) -> dict[str, str]:
    text = "the supply stays wired to the cell, and some supplies slowly drain a cell while they are off"
    return dict.fromkeys(("charge", "discharge", "hold", "rest", "ocv", "sweep"), text)


def _keithley(name: str, max_current: float, max_voltage: float) -> Model:
    return Model(
        name,
        f"instruments.drivers.keithley:Keithley{name[-4:]}",
        source=SourceRange(max_current, max_current, 1e-6, max_voltage, min_sample_period=0.05),
        player=PlayerRange(
            max_current,
            max_levels=2499,  # the list holds 2500, and the last is 0 A
            max_samples=2499,
            min_sample_period=2e-3,
            tick=0.0,
            max_samples_per_level=1,
        ),
        options=_FOUR_WIRE | _TERMINALS | _DEADMAN | SERIAL,
        caveats=_list_caveats,
    )


_BUILT_IN = (
    _keithley("keithley-2450", 1.05, 20.0),
    _keithley("keithley-2460", 7.0, 10.0),
    Model(
        "keysight-b2900",
        "instruments.drivers.b2900:B2900",
        source=SourceRange(3.0, 3.0, 1e-6, 6.0, min_sample_period=0.05),
        player=PlayerRange(
            3.0,
            max_levels=100_000,
            max_samples=100_000,
            min_sample_period=20e-6,
            tick=1e-6,
            max_samples_per_level=100_000,
        ),
        options=_FOUR_WIRE | SERIAL,
        caveats=_list_caveats,
    ),
    Model(
        "hioki-im3590",
        "instruments.drivers.im3590:IM3590",
        # Its level is an rms value, from 10 µA to 100 mA.
        analyzer=AnalyzerRange(1e-3, 200e3, 1e-5 * math.sqrt(2), 0.1 * math.sqrt(2), max_voltage=5.0),
        options={
            "speed": Option(str, "slow", "slower is less noisy", choices=tuple(_HIOKI_SPEEDS)),
            "averages": Option(int, 1, "measurements averaged for each point", bounds=(1, 256)),
        }
        | SERIAL,
        point_seconds=_hioki_seconds,
    ),
    Model(
        "rigol-dp832",
        "instruments.drivers.dp832:DP832",
        source=SourceRange(3.0, 0.0, 5e-3, 30.0, min_sample_period=0.1, holds_while_discharging=False),
        options={"channel": Option(int, 1, "the output wired to the cell", choices=(1, 2, 3))} | SERIAL,
        caveats=_supply_caveats,
    ),
    Model(
        "rigol-dl3021",
        "instruments.drivers.dl3021:DL3021",
        source=SourceRange(0.0, 40.0, 5e-3, 150.0, min_sample_period=0.1, holds_while_discharging=False),
        options=_FOUR_WIRE | SERIAL,
    ),
    Model(
        "watlow-f4t",
        "instruments.drivers.f4t:F4T",
        chamber=(-70.0, 180.0),
        options={
            "room_temperature": Option(
                float, 25.0, "the set point left behind when a run ends", unit="degC", bounds=(10, 35)
            )
        },
        caveats=lambda _: {"temperature": "the chamber stays at its last set point"},
    ),
    Model(
        "keithley-dmm6500",
        "instruments.drivers.dmm6500:DMM6500",
        thermometer=True,
        options={
            "sensor": Option(
                str, "K", "a thermocouple's type, or a thermistor", choices=(*"BEJKNRST", "thermistor")
            ),
            "reference_junction": Option(
                float, 23.0, "temperature of the meter's terminals", unit="degC", bounds=(0, 65)
            ),
        }
        | SERIAL,
    ),
    Model(
        "via",
        "instruments.drivers.via:Via",
        analyzer=AnalyzerRange(1.0, 10e3, 1e-4, 1e-3, max_voltage=5.0),
        # 30 readings of 8 cycles, after 3 more that fill its filter.
        point_seconds=lambda frequency, _: 0.05 + 264 / frequency,
    ),
)
_BY_NAME = {entry.name: entry for entry in _BUILT_IN}


@cache
def _plugins() -> dict[str, Any]:
    from importlib.metadata import entry_points

    return {entry.name: entry for entry in entry_points(group=ENTRY_POINT_GROUP)}


def model_names() -> list[str]:
    return sorted({*_BY_NAME, *_plugins()})


def model(name: str) -> Model:
    """Raises KeyError for a name that is not in `model_names`."""
    return _BY_NAME.get(name) or _plugins()[name].load()


def source_members(specs: Iterable[InstrumentSpec]) -> dict[str, tuple[InstrumentSpec, ...]]:
    """Each source's instruments: an SMU, a supply and then a load, or one of those that has no partner."""
    ranges = [(spec, limits) for spec in specs if (limits := model(spec.model).source)]
    supplies = [spec for spec, limits in ranges if not limits.max_discharge_current]
    loads = [spec for spec, limits in ranges if not limits.max_charge_current]
    pairs = {f"{supply.name}+{load.name}": (supply, load) for supply in supplies for load in loads}
    paired = {spec.name for pair in pairs.values() for spec in pair}
    return {**{spec.name: (spec,) for spec, _ in ranges if spec.name not in paired}, **pairs}


def source_ranges(specs: Iterable[InstrumentSpec]) -> dict[str, SourceRange]:
    """What each source of a bench can do, by its key in `Rig.sources`."""
    return {key: _joint_range(members) for key, members in source_members(specs).items()}


def _joint_range(members: tuple[InstrumentSpec, ...]) -> SourceRange:
    ranges = [limits for spec in members if (limits := _range_of(spec))]
    return replace(
        ranges[0],
        max_discharge_current=ranges[-1].max_discharge_current,
        min_current=max(limits.min_current for limits in ranges),
        max_voltage=min(limits.max_voltage for limits in ranges),
        min_sample_period=max(limits.min_sample_period for limits in ranges),
    )


def _range_of(spec: InstrumentSpec) -> SourceRange | None:
    limits = model(spec.model).source
    if limits and spec.model == "rigol-dp832" and spec.options.get("channel") == 3:
        return replace(limits, max_voltage=5.0)
    return limits


def caveats(specs: Iterable[InstrumentSpec], limits: CellLimits) -> dict[str, list[str]]:
    """What is not safe if the controller and its watchdog both die: sentences, by kind of step."""
    found: dict[str, list[str]] = {}
    for spec in specs:
        for kind, text in model(spec.model).caveats(limits).items():
            found.setdefault(kind, []).append(f"If the PC dies, {text} ({spec.name}).")
    return found
