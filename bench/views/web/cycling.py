"""Capacity fade with its projection, and how the cycles changed on the way."""

import numpy as np

from bench.estimators.capacity import checked_series
from bench.spectrum import Floats
from bench.storage.reading import Run
from bench.storage.records import Flag
from bench.views.web.conditions import CONDITIONS
from bench.views.web.markup import NOTHING, Html, section
from bench.views.web.plot import COLOURS, INK, Plot, shade, spread
from bench.views.web.subject import Entry, Subject, series_name
from bench.views.web.thinning import thin
from bench.views.web.units import PERCENT, Unit, floats, unit_for

_CYCLE = CONDITIONS["cycle"][0]
_MOST_PROFILES = 12
_MOST_PROFILE_SAMPLES = 2_000_000
_BUCKETS = 600


def cycling_section(subjects: list[Subject]) -> Html:
    cycled = [subject for subject in subjects if subject.part("cycles")]
    if not cycled:
        return NOTHING
    charge = unit_for(
        "Ah", *([cycle["discharge_ah"] for cycle in subject.part("cycles")] for subject in cycled)
    )
    blocks = [_profiles(cycled, charge)]
    if any(len(subject.part("cycles")) > 1 for subject in cycled):
        blocks = [_fade(cycled, charge), *blocks, _efficiency(cycled), _resistance(cycled)]
    return section("Cycling", *blocks)


def projection_text(aging: Entry) -> str:
    """When the end of life comes, for an `aging` that has a projected cycle."""
    if aging["reached"]:
        return "measured"
    earliest, latest = aging["interval"] or (None, None)
    span = (
        f"{earliest:,.0f} " + ("or later" if latest is None else f"to {latest:,.0f}")
        if earliest is not None
        else ""
    )
    return ("projected" if aging["reliable"] else "unreliable projection") + (
        f"; 95 % interval {span}" if span else ""
    )


def _by_cycle(subject: Subject, key: str, *, partial: bool = False) -> tuple[Floats, Floats]:
    cycles = [cycle for cycle in subject.part("cycles") if bool(cycle.get("partial")) == partial]
    return thin(
        floats([cycle["cycle"] for cycle in cycles]), floats([cycle.get(key) for cycle in cycles]), _BUCKETS
    )


def _cycle_plot(subjects: list[Subject], title: str, *y_titles: str) -> tuple[Plot, float]:
    """A plot against cycle number, and the size that its points should have."""
    plot, most = Plot(title, _CYCLE, *y_titles), max(len(subject.part("cycles")) for subject in subjects)
    if most <= 12:
        plot.x_axis["tickformat"] = ",d"
        plot.x_axis |= {"dtick": 1} if all(s.part("cycles")[-1]["cycle"] <= 20 for s in subjects) else {}
    return plot, 7 if most < 60 else 4


def _fade(subjects: list[Subject], charge: Unit) -> Html:
    plot, size = _cycle_plot(subjects, "Capacity fade", charge.title("Discharge capacity"))
    for subject in subjects:
        x, y = _by_cycle(subject, "discharge_ah")
        plot.points(
            x, charge.of(y), subject.colour, size=size, name=series_name(subjects, subject, "measured")
        )
        if len(subjects) == 1 and y.size:
            plot.span_at_least(0.02 * y.max() / charge.size, charge.of(y))
        left_out, capacity = _by_cycle(subject, "discharge_ah", partial=True)
        if left_out.size:
            # A cycle that was cut short would set the scale, so it is shown only on request.
            name = series_name(subjects, subject, "") + " partial cycles"
            plot.points(
                left_out,
                charge.of(capacity),
                subject.colour,
                symbol="x-thin-open",
                name=name.strip(),
                visible="legendonly" if x.size else True,
            )
        aging = subject.summary.get("aging") or {}
        if curve := aging.get("curve"):
            plot.x_axis.pop("dtick", None)
            ink = INK if len(subjects) == 1 else subject.colour
            low, high = charge.of(curve["low_ah"]), charge.of(curve["high_ah"])
            plot.band(
                curve["cycle"], low, high, subject.colour, name=series_name(subjects, subject, "95 % band")
            )
            name = series_name(subjects, subject, "model")
            plot.line(curve["cycle"], charge.of(curve["capacity_ah"]), ink, dash="dash", width=1.4, name=name)
        if len(subjects) == 1 and aging.get("projected_cycle") is not None:
            share = PERCENT.text(aging["end_of_life"])
            plot.level(aging["end_of_life_ah"] / charge.size, f"{share} of the first cycle")
            plot.caption = f"{share} at cycle {aging['projected_cycle']:,.0f} ({projection_text(aging)})."
        elif len(subjects) == 1:
            plot.caption = " ".join(f"{text[0].upper()}{text[1:]}." for text in aging.get("warnings", ()))
    return plot.html()


def _efficiency(subjects: list[Subject]) -> Html:
    plot, size = _cycle_plot(subjects, "Efficiency", "Coulombic (%)", "Energy (%)")
    for panel, key in enumerate(("coulombic_efficiency", "energy_efficiency")):
        everything = []
        for subject in subjects:
            x, y = _by_cycle(subject, key)
            ink = COLOURS[2 * panel] if len(subjects) == 1 else subject.colour
            plot.points(x, PERCENT.of(y), ink, size=size, name=subject.name, panel=panel)
            everything += PERCENT.of(y).tolist()
        plot.span_at_least(0.5, everything, panel)
        if len(everything) >= 20:
            # A first cycle that starts half full would hide all the others.
            low, high = np.percentile(everything, [5, 95])
            near = [each for each in everything if abs(each - (low + high) / 2) <= 5 * (high - low) + 0.5]
            if len(near) < len(everything):
                margin = 0.1 * np.ptp(near) + 0.01
                plot.y_axes[panel]["range"] = [min(near) - margin, max(near) + margin]
                plot.caption = "A few cycles lie off the scale. Double-click to see them."
    return plot.html()


def _resistance(subjects: list[Subject]) -> Html:
    series = [_by_cycle(subject, "resistance") for subject in subjects]
    ohms = unit_for("ohm", *(y for _, y in series))
    plot, size = _cycle_plot(subjects, "DC resistance", ohms.title("Resistance"))
    plot.caption = "From the step in voltage as each cycle's discharge begins."
    for subject, (x, y) in zip(subjects, series, strict=True):
        plot.points(x, ohms.of(y), subject.colour, size=size, name=subject.name)
    everything = ohms.of(np.concatenate([y for _, y in series]))
    plot.span_at_least(0.05 * everything.max(initial=0), everything)
    return plot.html()


def _profiles(subjects: list[Subject], charge: Unit) -> Html:
    plot = Plot("Charge and discharge curves", charge.title("Charge passed"), "Voltage (V)")
    for subject in subjects:
        numbers = [cycle["cycle"] for cycle in subject.part("cycles")]
        shown = spread(numbers, _MOST_PROFILES if len(subjects) == 1 else 2)
        for number in shown if subject.run else ():
            assert subject.run
            x, y = _profile(subject.run, number)
            if len(subjects) > 1:
                dash = "solid" if number == shown[0] else "dot"
                plot.line(charge.of(x), y, subject.colour, width=1.4, dash=dash, name=subject.name)
            else:
                ink = shade(number, numbers[0], numbers[-1])
                plot.line(charge.of(x), y, ink, width=1.4, name=f"cycle {number}", legend=len(shown) <= 5)
        if len(subjects) > 1:
            plot.caption = "Solid lines are each run's first cycle, and dotted ones its last."
        elif len(shown) > 5:
            plot.colour_bar(_CYCLE, numbers[0], numbers[-1])
            plot.caption = (
                f"{len(shown)} of {len(numbers):,} cycles are drawn." if len(numbers) > len(shown) else ""
            )
    return plot.html()


def _profile(run: Run, cycle: int) -> tuple[Floats, Floats]:
    """Voltage against the charge passed each way so far in the cycle, with a NaN after each step."""
    passed, x, y = {"charge": 0.0, "discharge": 0.0}, [np.empty(0)], [np.empty(0)]
    for step in run.steps.where(cycle=cycle)[:100]:
        samples = run.samples[step.first_sample : step.end_sample]
        if step.kind not in ("charge", "discharge", "hold") or not 1 < len(samples) <= _MOST_PROFILE_SAMPLES:
            continue
        way = "charge" if step.charge_ah > step.discharge_ah else "discharge"
        series = checked_series(
            samples.time, samples.voltage, samples.current, samples.flags & Flag.AFTER_GAP
        )
        counted = abs(np.cumsum(np.r_[0, series.areas(series.current)]))[: series.time.size]
        charge, voltage = thin(passed[way] + counted, series.voltage, 150)
        passed[way] += max(step.charge_ah, step.discharge_ah)
        x += [charge, floats([np.nan])]
        y += [voltage, floats([np.nan])]
    return np.concatenate(x), np.concatenate(y)
