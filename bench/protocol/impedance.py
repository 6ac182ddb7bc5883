"""The steps that measure impedance: `sweep`, `prs`, `chirp`, and any of them `online`."""

import math
from dataclasses import replace
from functools import lru_cache

from bench.errors import InputError
from bench.protocol.context import Context, Objection
from bench.protocol.excitation import design_arguments, excitation_for
from bench.protocol.fields import Entries
from bench.protocol.step_forms import DESIGN_OPTIONS, MAX_POINTS
from bench.protocol.steps import Impedance, Online
from bench.protocol.values import Bench, Document
from bench.quantities import at_least, at_most, exceeds, show, show_time
from bench.signals.calibration import Calibration
from instruments import catalog
from instruments.roles import AnalyzerRange

_PER_DECADE = 10
# What checking costs, in steps.
_POINT_EFFORT, _DESIGN_EFFORT, _SINE_EFFORT = 0.02, 10, 2
_PLAYER = "an SMU that plays waveforms (a supply and a load are too slow)"


def read_impedance(kind: str, entries: Entries, context: Context) -> Impedance:
    step = _measurement(kind, entries, context, entries.get("bias", 0.0), "")
    if step.instrument in context.sources:  # a player watches the cell itself
        context.choose_source(replace(entries, values=entries.values | {"using": step.instrument}), [])
        return replace(step, source=step.instrument)
    needs = [("bias", step.bias)] if step.bias else []
    return replace(step, source=context.choose_source(entries, needs, obey_using=False))


def read_online(
    entries: Entries | None, context: Context, flow: Entries, source: str, current: float
) -> Online | None:
    if entries is None:
        return None
    kinds = [kind for kind in DESIGN_OPTIONS if kind in entries]
    if len(kinds) != 1:
        entries.complain("", "`online` takes one of `sweep`, `prs` and `chirp`; give exactly one")
    if not kinds or not entries.get(kinds[0]):
        return None
    context = replace(context, sample_every=flow.get("sample_every", context.sample_every))
    step = _measurement(kinds[0], entries.get(kinds[0]), context, current, source)
    if step.seconds > entries.number("interval"):
        entries.scope.problems.note(
            f"{step.where}: each spectrum takes about {show_time(step.seconds)}, longer than its interval, "
            "so there will be fewer than asked for."
        )
    return Online(entries.number("interval"), step)


def _measurement(kind: str, entries: Entries, context: Context, bias: float, source: str) -> Impedance:
    frequencies = _frequencies(entries) if kind == "sweep" else ()
    context.effort.spend(_POINT_EFFORT * len(frequencies))
    band = frequencies or (entries.number("from"), entries.number("to"))
    options = {key: entries.get(key) for key in DESIGN_OPTIONS[kind] if key in entries.values}
    step = Impedance(
        **context.common(kind, entries),
        source=source,
        time_cap=math.nan,
        instrument="",
        by_analyzer=False,
        amplitude=entries.number("amplitude"),
        low=min(band),
        high=max(band),
        frequencies=frequencies,
        bias=bias,
        options={"seconds" if key == "for" else key: value for key, value in options.items()},
    )
    if kind != "sweep" and step.low == step.high:
        entries.complain("to", "is the same as `from`; give a band, or use `sweep` for one frequency")
    _check_against_cell(step, entries, context)
    step = _with_instrument(step, entries, context)
    # Retries, the trial of the swing and the transfer of the record all take time as well.
    return replace(step, time_cap=3 * step.seconds + 10 * len(frequencies) + 600)


def _frequencies(entries: Entries) -> tuple[float, ...]:
    if "frequencies" in entries:
        for key in ("from", "to", "points", "per_decade"):
            if key in entries:
                entries.complain(key, "does not go with `frequencies`; keep one of the two")
        return entries.get("frequencies", ())
    if "from" not in entries or "to" not in entries:
        entries.complain("", "`sweep` lacks its band; add `from` and `to`, or a list as `frequencies`")
    if "points" in entries and "per_decade" in entries:
        entries.complain("points", "does not go with `per_decade`; keep one of the two")
    first, last = entries.number("from"), entries.number("to")
    if math.isnan(first + last):
        return ()
    if first == last:
        return (first,) * entries.get("points", 1)
    decades = abs(math.log10(last / first))
    points = entries.get("points", max(2, round(decades * entries.get("per_decade", _PER_DECADE)) + 1))
    if points == 1:
        entries.complain(
            "points", "one point cannot span a band; ask for 2 or more, or make `to` equal `from`"
        )
    elif points > MAX_POINTS:
        most = math.floor((MAX_POINTS - 1) / decades)
        entries.complain(
            "per_decade", f"makes {points:,} points, and the limit is {MAX_POINTS:,}; use {most}"
        )
        return first, last
    return first, *(first * (last / first) ** (k / (points - 1)) for k in range(1, points - 1)), last


def _check_against_cell(step: Impedance, entries: Entries, context: Context) -> None:
    (up, up_name), (down, down_name) = context.current_limit(True), context.current_limit(False)
    room, name = min((up - step.bias, up_name), (down + step.bias, down_name))
    if exceeds(step.amplitude, room):
        on_bias = f" on top of {show(abs(step.bias), 'A')}" if step.bias else ""
        cure = f"use at most {at_most(room, 'A')}" if room > 0 else "lower the direct current"
        entries.complain("amplitude", f"{show(step.amplitude, 'A')}{on_bias} is beyond {name}; {cure}")


def _with_instrument(step: Impedance, entries: Entries, context: Context) -> Impedance:
    """Given to an analyzer that can do it, or failing that to a waveform player."""
    if context.bench is None:
        return step
    candidates: dict[str, list[Objection]] = {}
    for name, model in context.models("analyzer").items() if step.kind == "sweep" else ():
        assert model.analyzer is not None
        candidates[name] = _analyzer_objections(step, entries, name, model.analyzer)
        candidates[name] += context.voltage_objections(name, model.analyzer.max_voltage)
    analyzers, wanted = set(candidates), entries.get("using")
    played = {}
    for name in context.models("player"):
        # A design is costly, so none is made for a player that would not be chosen.
        needed = wanted == name if wanted else all(candidates.values())
        played[name], candidates[name] = (
            _design(replace(step, instrument=name), context) if needed else (step, [])
        )
    role = f"an impedance analyzer, or {_PLAYER}" if step.kind == "sweep" else _PLAYER
    chosen = context.choose(entries, candidates, role)
    if chosen in analyzers:
        step = _by_analyzer(step, chosen, context.bench)
    step = played.get(chosen, step)
    _check_calibration(step, entries, context.bench)
    return step


def _analyzer_objections(
    step: Impedance, entries: Entries, name: str, reach: AnalyzerRange
) -> list[Objection]:
    found = []
    if exceeds(step.amplitude, reach.max_amplitude) or exceeds(reach.min_amplitude, step.amplitude):
        span = f"{at_least(reach.min_amplitude, 'A')} to {at_most(reach.max_amplitude, 'A')}"
        found.append(("amplitude", f"{show(step.amplitude, 'A')} is beyond {name}; use {span}"))
    span = f"{show(reach.min_frequency, 'Hz')} to {show(reach.max_frequency, 'Hz')}"
    for frequency in (step.low, step.high):
        if exceeds(frequency, reach.max_frequency) or exceeds(reach.min_frequency, frequency):
            key = next((key for key in ("from", "to") if entries.get(key) == frequency), "frequencies")
            found.append((key, f"{show(frequency, 'Hz')} is beyond {name}; use {span}"))
    if "periods" in entries:
        found.append(("periods", f"{name} chooses these itself; remove the key"))
    return found


def _by_analyzer(step: Impedance, name: str, bench: Bench) -> Impedance:
    spec = next(spec for spec in bench.instruments if spec.name == name)
    model = catalog.model(spec.model)
    settings = model.settings(spec)
    seconds = sum(model.point_seconds(frequency, settings) for frequency in step.frequencies)
    return replace(step, instrument=name, by_analyzer=True, seconds=seconds)


def _design(step: Impedance, context: Context) -> tuple[Impedance, list[Objection]]:
    if context.bench is None or math.isnan(step.amplitude + step.low + step.high + step.bias):
        return step, []
    if step.kind != "sweep" and step.low == step.high:
        return step, []
    if step.source in context.sources and step.source != step.instrument:
        return step, [
            ("", f"{step.instrument} cannot play a waveform while {step.source} passes the current")
        ]
    objections: list[Objection] = []
    reach = context.models("player")[step.instrument].player
    if reach and exceeds(step.amplitude, room := reach.max_current - abs(step.bias)) and room > 0:
        peak = show(step.amplitude + abs(step.bias), "A")
        cure = f"the nearest that works is {at_most(room, 'A')}"
        objections.append(("amplitude", f"a peak of {peak} is beyond {step.instrument}; {cure}"))
        step = replace(step, amplitude=room)  # so that a fault in the band is found as well
    key, designs = design_arguments(step, context.bench), context.effort.designs
    if key not in designs:
        context.effort.spend(_DESIGN_EFFORT + _SINE_EFFORT * len(step.frequencies))
        try:
            excitation = excitation_for(step, context.bench)
            designs[key] = excitation.seconds, excitation.samples, ""
        except InputError as error:
            designs[key] = 0.0, 0, f"{step.instrument} cannot play this {step.kind}. {error}"
    seconds, samples, refusal = designs[key]
    if refusal:
        objections.append(("", refusal))
    return replace(step, seconds=seconds, waveform_samples=samples), objections


@lru_cache(maxsize=8)
def _calibration(document: Document) -> Calibration:
    return Calibration.from_text(document.text, document.name)


def _check_calibration(step: Impedance, entries: Entries, bench: Bench) -> None:
    document = bench.calibrations.get(step.instrument)
    if document is None or math.isnan(step.low + step.high):
        return
    try:
        _calibration(document).require(step.frequencies or (step.low, step.high))
    except InputError as error:
        entries.complain("", str(error))
