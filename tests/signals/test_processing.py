import json
from dataclasses import replace

import numpy as np
import pytest

from bench.errors import InputError
from bench.signals.design import design_chirp, design_prs, design_sines
from bench.signals.lines import sine_impedance
from bench.signals.processing import reprocess
from bench.spectrum import Spectrum
from tests.signals.rig import B2900, KEITHLEY, Cell, Player, with_noise

CELL = Cell()  # L/R is 15 µs
QUICK = design_prs(1.0, 2, 3500, B2900, periods=2)


def relaxing(time):
    return -0.02 * np.exp(-time / 40) - 0.003 * np.exp(-time / 6)


@pytest.fixture(scope="module")
def full():
    return Player().measure(design_prs(1.35, 0.2, 3500, B2900), CELL, relaxing)


@pytest.fixture(scope="module")
def recordings():
    return Player().record(QUICK, CELL)


def test_the_points_span_the_band_and_are_right(full):
    assert len(full.frequency) == 50
    assert full.frequency[[0, -1]] == pytest.approx([0.2, 3500], rel=0.01)
    assert CELL.error(full).max() < 1e-3
    assert (full.usable, full.warnings) == (True, ())


def test_without_drift_removal_the_lowest_lines_are_spoiled(full):
    error = CELL.error(reprocess(full, drift=False))
    assert error[0] > 0.2
    assert error[full.frequency > 300].max() < 2e-3


def test_six_samples_a_step_still_alias_and_say_so(full):
    spectrum = reprocess(full, dealias=False)
    assert 0.01 < CELL.error(spectrum)[-1] < 0.02
    assert spectrum.settings["aliasing_left"] == pytest.approx(CELL.error(spectrum), abs=1e-3)
    assert "Aliasing" in spectrum.warnings[0]


def test_one_sample_a_step_shows_the_aliasing():
    excitation = design_prs(1.0, 20, 3500, B2900, samples_per_step=1, dealias=False)
    cell = replace(CELL, pairs=((1e-9, 1.0),))
    spectrum = Player(edge=(1e-8, 1.0)).measure(excitation, cell)
    # After a sharp edge, the inductor's pulse lies wholly in one sample: a backward difference.
    period = excitation.playlists[0].sample_period
    aliased = (
        cell.resistance + cell.inductance * -np.expm1(-2j * np.pi * spectrum.frequency * period) / period
    )
    assert spectrum.impedance == pytest.approx(aliased, rel=0.02)
    assert cell.error(spectrum)[-1] > 0.3


@pytest.mark.parametrize(
    "player",
    [
        Player(edge=(2e-6, 1.0)),
        Player(edge=(50e-6, 1.0)),
        Player(edge=(1.5e-10, 2.5e-5, 1.0)),
        Player(edge=(2e-10, 1.6e-5, 1.0)),  # it rings
        Player(edge=tuple(np.poly([-1e5, -2e5, -3e5]) / 6e15)),  # three poles, which the model lacks
        Player(edge=(1e-5, 1.0), delay=7e-6),
        Player(aperture=0.5),
    ],
)
def test_the_cure_for_aliasing_is_not_tied_to_one_source(player):
    assert CELL.error(player.measure(QUICK, CELL)).max() < 3e-3


def test_the_papers_design_with_and_without_its_moving_average():
    excitation = design_prs(1.35, 0.2, 3500, B2900, design="paper", smooth=True)
    smooth = Player(noise=2e-5).measure(excitation, CELL, relaxing)
    plain = reprocess(smooth, smooth=False)
    assert plain.frequency[0] == pytest.approx(7812.5 / 39002)
    for spectrum in (smooth, plain):
        assert len(spectrum.frequency) == 50
        assert np.median(CELL.error(spectrum)) < 2e-3
        assert "Aliasing" in spectrum.warnings[0]
    near_20_hz = np.argmin(np.abs(plain.frequency - 20))
    assert smooth.uncertainty[near_20_hz] < plain.uncertainty[near_20_hz]


@pytest.mark.parametrize(
    "excitation",
    [
        design_prs(0.2, 0.5, 500, B2900, bias=1.0),
        design_chirp(0.2, 0.5, 500, B2900, bias=-1.0),
        design_sines(0.2, [3000, 50, 1, 0.1], B2900, bias=1.0),
    ],
    ids=lambda excitation: excitation.method,
)
def test_a_bias_and_a_ramping_voltage_do_no_harm(excitation):
    spectrum = Player().measure(excitation, CELL, lambda time: 3e-4 * time + 2e-6 * time**2)
    assert CELL.error(spectrum).max() < 2e-3
    assert abs(spectrum.current) == 1.0


def test_a_sweep_keeps_its_order():
    asked = [1000, 0.01, 10e3, 7, 7]
    spectrum = Player().measure(design_sines(1.0, asked, B2900), CELL)
    assert spectrum.frequency == pytest.approx(asked, rel=1e-3)
    assert CELL.error(spectrum).max() < 5e-3


def test_an_instrument_with_no_timer_is_read_at_its_own_pace():
    spectrum = Player(pace=1.2, aperture=0.4).measure(design_prs(1.0, 0.2, 20, KEITHLEY), CELL)
    assert spectrum.frequency[0] == pytest.approx(0.2 / 1.2)
    assert np.all(CELL.error(spectrum) < 1e-3 + 2 * np.array(spectrum.settings["aliasing_left"]))
    assert np.median(CELL.error(spectrum)) < 3e-3


@pytest.mark.parametrize("points", [2, 7, 150])
def test_any_number_of_points_is_as_accurate(full, points):
    spectrum = reprocess(full, points=points)
    assert len(spectrum.frequency) == points
    assert CELL.error(spectrum).max() < 2e-3


@pytest.mark.parametrize(
    "excitation",
    [QUICK, design_chirp(1.0, 0.2, 30, B2900, points=20), design_sines(1.0, [2000, 30, 2, 0.2], B2900)],
    ids=lambda excitation: excitation.method,
)
def test_uncertainties_are_the_scatter_over_many_seeds(excitation):
    clean = Player().record(excitation, CELL, relaxing)
    spectra = [excitation.spectrum(with_noise(clean, 1e-4, seed)) for seed in range(60)]
    errors = np.array(
        [(each.impedance - CELL.impedance(each.frequency)) / each.uncertainty for each in spectra]
    )
    parts = np.concatenate([errors.real, errors.imag])
    assert 0.92 < np.mean(np.abs(parts) < 2) < 0.98  # a normal error gives 0.954
    rms = np.sqrt(np.mean(parts**2, axis=0))
    assert 0.7 < rms.min() < rms.max() < 1.35
    assert np.mean([each.distortion == 0 for each in spectra]) > 0.95


def test_distortion_is_the_harmonics_over_the_fundamental():
    excitation = design_sines(1.0, [10], B2900)
    (record,) = Player(edge=(1e-7, 1.0)).record(excitation, CELL)
    # cos² holds half its size at 2f, and cos³ a quarter at 3f and three quarters at f.
    voltage = 3.3 + 0.01 * (record.current + 0.06 * record.current**2 + 0.16 * record.current**3)
    spectrum = excitation.spectrum(with_noise([replace(record, voltage=voltage)], 1e-6, 0))
    assert spectrum.distortion == pytest.approx(np.hypot(0.03, 0.04) / 1.12, rel=0.02)
    assert "non-linear" in spectrum.warnings[0]


@pytest.mark.parametrize("order", [2, 3])
def test_a_sequence_shows_distortion_of_either_parity(recordings, order):
    def bent(record):
        swing = (record.voltage - 3.3) / 0.01
        return replace(record, voltage=record.voltage + 0.005 * swing**order)

    assert QUICK.spectrum(with_noise(recordings, 1e-5, 0)).distortion == 0
    assert QUICK.spectrum(with_noise([bent(record) for record in recordings], 1e-5, 0)).distortion > 2e-3


def cut(record, count):
    return replace(
        record, time=record.time[:count], voltage=record.voltage[:count], current=record.current[:count]
    )


def with_one(values, bad):
    return np.where(np.arange(len(values)) == 100, bad, values)


def only_noise(values):
    return 3.3 + np.random.default_rng(len(values)).normal(0, 1e-4, len(values))


@pytest.mark.parametrize(
    ("spoil", "word"),
    [
        (lambda r: cut(r, -1), "truncated"),
        (lambda r: cut(r, 0), "truncated"),
        (lambda r: replace(r, clipped=True), "clipped"),
        (lambda r: replace(r, voltage=np.minimum(r.voltage, 3.305)), "clipped"),
        (lambda r: replace(r, voltage=with_one(r.voltage, 9.9e37)), "clipped"),
        (lambda r: replace(r, current=with_one(r.current, np.nan)), "not numbers"),
        (lambda r: replace(r, voltage=only_noise(r.voltage)), "only noise"),
        (lambda r: replace(r, voltage=np.full_like(r.voltage, 3.3)), "never changes"),
        (lambda r: replace(r, voltage=-r.voltage), "swapped"),
        (lambda r: replace(r, current=0 * r.current), "force leads"),
        (lambda r: replace(r, time=0 * r.time), "timed"),
        (lambda r: replace(r, time=r.time + (r.time > r.time[500])), "timed"),
    ],
)
@pytest.mark.parametrize("every", [True, False])
def test_a_bad_record_is_flagged_and_kept(recordings, spoil, word, every):
    first, *others = with_noise(recordings, 1e-4, 0)
    spectrum = QUICK.spectrum([spoil(first), *(map(spoil, others) if every else others)])
    assert not spectrum.usable
    assert word in " ".join(spectrum.warnings)
    assert len(spectrum.waveforms) == len(recordings)
    assert np.isfinite(spectrum.impedance).all()
    json.dumps(spectrum.settings, allow_nan=False)


@pytest.mark.parametrize("count", [0, 1])
def test_missing_records_are_flagged(recordings, count):
    spectrum = QUICK.spectrum(recordings[:count])
    assert not spectrum.usable
    assert f"{count} of 2 records" in spectrum.warnings[0]


@pytest.mark.parametrize("step", [1e-5, 1e-4, 1e-3])
def test_a_coarse_meter_is_not_taken_for_clipping(recordings, step):
    rounded = [replace(r, voltage=np.round(r.voltage / step) * step) for r in with_noise(recordings, 3e-5, 0)]
    assert QUICK.spectrum(rounded).usable


def test_reprocessing_needs_only_what_is_stored(full):
    def stored(settings):
        return json.loads(json.dumps(settings, allow_nan=False))

    waveforms = tuple(replace(each, settings=stored(each.settings)) for each in full.waveforms)
    settings = stored(full.settings) | {"estimates": []}
    again = reprocess(
        replace(full, impedance=0 * full.impedance, settings=settings, waveforms=waveforms, soc=0.4)
    )
    assert np.array_equal(again.impedance, full.impedance)
    assert (again.soc, again.settings["estimates"]) == (0.4, [])
    with pytest.raises(InputError, match="no waveforms"):
        reprocess(Spectrum(full.frequency, full.impedance))


def test_sampled_sines_give_the_ratio_of_their_dfts():
    time = np.arange(64) / 64 / 5
    voltage, current = np.random.default_rng(0).normal(3, 1, (2, 10, 64))
    expected = np.fft.fft(voltage)[:, 1] / np.fft.fft(current)[:, 1]
    assert sine_impedance(time, voltage, current, 5) == pytest.approx(expected)


def test_sampled_sines_need_not_fill_whole_periods():
    time = np.sort(np.random.default_rng(0).uniform(0, 0.27, 50))
    phase = 2 * np.pi * 5 * time
    impedance = sine_impedance(time, 3.7 + 0.01 * np.sin(phase + 0.3), 0.2 + 0.05 * np.sin(phase), 5)
    assert impedance == pytest.approx(0.2 * np.exp(0.3j))
    with pytest.raises(InputError, match="cannot resolve"):
        sine_impedance(np.arange(8) / 10, np.ones(8), np.ones(8), 5)
    with pytest.raises(InputError, match="one time for each"):
        sine_impedance(time, phase[1:], phase, 5)
