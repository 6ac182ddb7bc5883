"""Takes one spectrum, by an analyzer or by waveforms, while the cell goes on being watched."""

import math
from dataclasses import asdict, replace

import numpy as np

from bench.engine.limits import SwingTooLarge
from bench.engine.sampler import Sampler
from bench.engine.stretch import Stretch
from bench.protocol.excitation import excitation_for
from bench.protocol.steps import Impedance
from bench.protocol.values import Bench
from bench.signals.calibration import Calibration
from bench.spectrum import Spectrum
from bench.storage.records import Flag
from instruments import catalog
from instruments.errors import MeasurementLost
from instruments.rig import Rig
from instruments.roles import Playlist, Point, Recording

# The swing is first tried at a small share of the amplitude. What follows is slower, and so meets
# more impedance: hence the margins.
_TRIAL_SHARE = 0.1
_WAVEFORM_MARGIN = 1.5
_SINE_MARGIN = 1.2
_TRIES = 3
# The levels in a trial pulse, and those at its end that are averaged.
_PULSE, _PULSE_END = 15, 3


class Spectrometer:
    def __init__(self, rig: Rig, bench: Bench, sampler: Sampler) -> None:
        self._rig = rig
        self._bench = bench
        self._sampler = sampler
        self._recorder = sampler.recorder
        self._models = {spec.name: catalog.model(spec.model) for spec in bench.instruments}
        self._calibrations = {
            name: Calibration.from_text(document.text, document.name)
            for name, document in bench.calibrations.items()
        }

    def measure(self, step: Impedance, stretch: Stretch) -> str:
        """Measure on top of `stretch`, and store the spectrum. Returns why the stretch ended, if it did."""
        sampler = self._sampler
        began, soc, voltage = self._recorder.now(), sampler.state.cell.soc, sampler.reading.voltage
        sampler.flags = Flag.EXCITED.value
        try:
            spectrum, reason = self._sweep(step, stretch) if step.by_analyzer else self._play(step, stretch)
        finally:
            sampler.flags = 0
        if spectrum is None:
            return reason
        if reason:
            cut_short = f"Cut short: the step ended ({reason}) during the measurement."
            spectrum = replace(spectrum, usable=False, warnings=(*spectrum.warnings, cut_short))
        if step.instrument in self._calibrations and len(spectrum.frequency):
            spectrum = self._calibrations[step.instrument].apply(spectrum)
        asked = {"amplitude": step.amplitude, "estimates": [asdict(estimate) for estimate in step.estimates]}
        self._recorder.add_spectrum(
            replace(
                spectrum,
                instrument=step.instrument,
                label=step.label or stretch.action.label,
                time=(began + self._recorder.now()) / 2,
                soc=(soc + sampler.state.cell.soc) / 2,
                voltage=(voltage + sampler.reading.voltage) / 2,
                temperature=sampler.temperature,
                current=step.bias,
                settings=asked | spectrum.settings,
            )
        )
        return reason

    def _sweep(self, step: Impedance, stretch: Stretch) -> tuple[Spectrum | None, str]:
        analyzer = self._rig.analyzers[step.instrument]
        points: list[Point] = []
        centre = self._sampler.reading.voltage
        try:
            modulus, reason = self._trial_modulus(step, stretch)
            for frequency in step.frequencies:
                if reason:
                    break
                if stretch.current:
                    centre = self._sampler.reading.voltage
                swing = _SINE_MARGIN * step.amplitude * modulus
                self._sampler.limits.check_swing(centre - swing, centre + swing, step.where)
                point, reason = self._point(step, stretch, frequency, step.amplitude)
                if point is not None:
                    points.append(point)
                    modulus = abs(point.impedance)
        except SwingTooLarge:
            analyzer.off()
            self._keep_points_before_refusal(step, points)
            raise
        if reason:
            self._sampler.source.rest()
        analyzer.off()
        return (_spectrum_of(points) if points else None), reason

    def _keep_points_before_refusal(self, step: Impedance, points: list[Point]) -> None:
        if points:
            warning = "Cut short: the next point would have swung the cell beyond its limits."
            self._recorder.add_spectrum(
                replace(_spectrum_of(points), instrument=step.instrument, usable=False, warnings=(warning,))
            )

    def _trial_modulus(self, step: Impedance, stretch: Stretch) -> tuple[float, str]:
        reach = self._models[step.instrument].analyzer
        assert reach is not None
        amplitude = max(_TRIAL_SHARE * step.amplitude, reach.min_amplitude)
        if amplitude > step.amplitude / 2:
            return 0.0, ""  # no gentler than the first point itself
        point, reason = self._point(step, stretch, max(step.frequencies[0], min(1.0, step.high)), amplitude)
        return (0.0 if point is None else abs(point.impedance)), reason

    def _point(
        self, step: Impedance, stretch: Stretch, frequency: float, amplitude: float
    ) -> tuple[Point | None, str]:
        analyzer = self._rig.analyzers[step.instrument]
        tries_left = _TRIES
        while True:
            tries_left -= 1
            try:
                seconds = analyzer.begin_point(frequency, amplitude)
                if reason := stretch.follow(self._recorder.now() + seconds):
                    return None, reason
                return analyzer.collect_point(), ""
            except MeasurementLost as loss:
                if not tries_left:
                    raise
                self._recorder.event("link", f"{loss} Measuring {frequency:g} Hz again.")

    def _play(self, step: Impedance, stretch: Stretch) -> tuple[Spectrum | None, str]:
        excitation = excitation_for(step, self._bench)
        trials = self._trial_playlists(step, excitation.seconds)
        if excitation.seconds + sum(trial.seconds for trial in trials) > stretch.seconds_left():
            # A list cannot be stopped at the step's end.
            self._recorder.event(
                "warning", f"{step.where}: a spectrum was left out, as the step ends too soon."
            )
            return None, ""
        drift = 2 * self._sampler.slope if stretch.current else 0.0
        recordings: list[Recording] = []
        resistance = 0.0
        for number, playlist in enumerate((*trials, *excitation.playlists)):
            centre = self._sampler.reading.voltage
            swing = _WAVEFORM_MARGIN * resistance * float(np.abs(playlist.levels - step.bias).max())
            ends = (centre, centre + drift * playlist.seconds)
            self._sampler.limits.check_swing(min(ends) - swing, max(ends) + swing, step.where)
            recording = self._record_whole(step, playlist)
            if number < len(trials):
                resistance = max(resistance, _pulse_resistance(recording))
            else:
                resistance = max(resistance, _apparent_resistance(recording))
                recordings.append(recording)
            if reason := stretch.start():
                return (excitation.spectrum(recordings) if recordings else None), reason
            # Only now, with the step's own current flowing again.
            if number == 0 and recording.clipped:
                raise SwingTooLarge(
                    f"{step.where}: the excitation would swing the cell beyond its max_voltage, which a "
                    "tenth of the amplitude reaches. Use a smaller amplitude or another state of charge."
                )
        return excitation.spectrum(recordings), ""

    def _trial_playlists(self, step: Impedance, excitation_seconds: float) -> list[Playlist]:
        """A small pulse each way, a little longer where the excitation is slow.

        The first, which knows nothing of the cell, charges: the instrument's own limit guards only that way.
        """
        reach = self._models[step.instrument].player
        assert reach is not None
        period = max(0.01, excitation_seconds / 2000, reach.min_sample_period)
        if reach.tick:
            period = math.ceil(period / reach.tick) * reach.tick
        # A list starts from 0 A, so the cell must first settle under a bias.
        lead_in = 4 * _PULSE if step.bias else _PULSE_END
        pulse = _TRIAL_SHARE * step.amplitude * np.repeat([0.0, 1.0, 0.0], [lead_in, _PULSE, _PULSE])
        return [Playlist(step.bias + sign * pulse, period) for sign in (1, -1)]

    def _record_whole(self, step: Impedance, playlist: Playlist) -> Recording:
        """A record that stays short is kept all the same, and its spectrum says so."""
        for _ in range(_TRIES - 1):
            recording = self._record(step, playlist)
            if len(recording.time) >= playlist.samples or recording.clipped:
                return recording
            self._recorder.event("link", f"{step.instrument}: a record came back short. Playing it again.")
        return self._record(step, playlist)

    def _record(self, step: Impedance, playlist: Playlist) -> Recording:
        sampler, player = self._sampler, self._rig.players[step.instrument]
        elsewhere = self._rig.sources.get(step.instrument, sampler.source)
        if elsewhere is not sampler.source:
            sampler.source.rest()
        seconds = player.begin_playing(playlist)
        started = self._recorder.now()
        last_look = started + seconds - min(0.1 * seconds, 0.1)
        # Counted as it goes, so that a stop or a kill, which loses the recording, does not lose the charge.
        with sampler.provisionally() as count:
            while (now := self._recorder.now()) < last_look - 1e-6:
                sampler.supervisor.wait_until(min(now + 1.0, last_look))
                sampler.watch_temperature(charging=step.bias > 0)
                if (reading := player.peek()) is not None:
                    sampler.limits.check_voltage(reading.voltage)
                count(min(self._recorder.now(), last_look) - now, step.bias)
            recording = player.collect_recording()
        if elsewhere is not sampler.source:
            elsewhere.off()
        sampler.absorb(recording, started)
        return recording


def _spectrum_of(points: list[Point]) -> Spectrum:
    return Spectrum(
        frequency=np.array([point.frequency for point in points]),
        impedance=np.array([point.impedance for point in points], dtype=complex),
        method="analyzer",
    )


def _pulse_resistance(recording: Recording) -> float:
    """From the pulse's end against the mean of before and after, in which a steady drift cancels."""
    if len(recording.time) < 2 * _PULSE + _PULSE_END:
        return _apparent_resistance(recording)
    rows = -np.arange(1, _PULSE_END + 1) - _PULSE * np.arange(3)[:, None]
    voltage, current = (
        np.diff(column[rows].mean(axis=1), 2)[0] for column in (recording.voltage, recording.current)
    )
    return float(abs(voltage / current)) if current else 0.0


def _apparent_resistance(recording: Recording) -> float:
    """Voltage swing over current swing. Percentiles leave out noise and the inductance's spikes."""
    if len(recording.time) < 2:
        return 0.0
    voltage, current = (
        np.ptp(np.percentile(column, [2, 98])) for column in (recording.voltage, recording.current)
    )
    return float(voltage / current) if current > 0 else 0.0
