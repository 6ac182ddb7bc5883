import re

import numpy as np
import pytest

from bench.errors import InputError
from bench.signals.design import design_chirp, design_prs, design_sines
from bench.signals.players import highest_frequency
from bench.signals.sequences import Burst, ternary_sequence
from tests.signals.rig import B2900, KEITHLEY


def test_the_sequence_of_seven_by_hand():
    # The squares modulo 7 are 1, 2 and 4.
    assert ternary_sequence(7).tolist() == [0, -1, 1, 1, 1, 1, -1, 0, 1, -1, -1, -1, -1, 1]


@pytest.mark.parametrize("prime", [17, 19, 19501])
def test_the_sequence_excites_odd_lines_equally(prime):
    size = np.abs(np.fft.fft(ternary_sequence(prime)))
    assert size[::2].max() < 1e-8
    assert size[prime] < 1e-8
    assert np.delete(size[1::2], prime // 2) == pytest.approx(2 * np.sqrt(prime))


@pytest.mark.parametrize(("signal", "steps"), [("prs", 34), ("prs", 38), ("chirp", 60), ("sine", 20)])
@pytest.mark.parametrize("per_step", [1, 3])
def test_a_burst_knows_its_own_dft(signal, steps, per_step):
    burst = Burst(signal, 0.7, 0.2, steps, per_step, 1e-3, 3, 1, 1, 7)
    expected = np.fft.rfft(np.repeat(0.7 * burst.shape(), per_step))[1:-1:2]
    assert burst.odd_lines() == pytest.approx(expected, abs=1e-9)


def test_the_papers_design_is_the_papers():
    (playlist,) = design_prs(1.35, 0.2, 3500, B2900, design="paper").playlists
    assert len(playlist.levels) == 39002
    assert playlist.sample_period == pytest.approx(128e-6)
    assert set(playlist.levels) == {-1.35, 0, 1.35}


def test_the_default_design_leaves_time_for_the_trial_pulse():
    assert design_prs(1.35, 0.2, 3500, B2900).seconds < 19.7


@pytest.mark.parametrize("player", [B2900, KEITHLEY])
def test_every_design_fits_its_player_and_passes_only_the_bias(player):
    rng = np.random.default_rng(0)
    for _ in range(40):
        high = highest_frequency(player) / 10 ** max(0, rng.uniform(-0.5, 3))
        low = max(1e-3, high / 10 ** rng.uniform(0.2, 5))
        points, bias = int(rng.choice([2, 50, 300])), rng.choice([0, -0.3])
        for excitation in (
            design_prs(0.5, low, high, player, bias=bias, points=points),
            design_chirp(0.5, low, high, player, bias=bias, points=points),
            design_sines(0.5, [high, low], player, bias=bias),
        ):
            assert excitation.seconds == pytest.approx(sum(each.seconds for each in excitation.playlists))
            for playlist in excitation.playlists:
                assert len(playlist.levels) <= player.max_levels
                assert playlist.samples <= player.max_samples
                assert playlist.samples_per_level <= player.max_samples_per_level
                assert playlist.sample_period >= player.min_sample_period
                assert playlist.levels.mean() == pytest.approx(bias, abs=1e-12)
                assert np.abs(playlist.levels - bias).max() <= 0.5 + 1e-12
                if player.tick:
                    ticks = playlist.sample_period / player.tick
                    assert ticks == pytest.approx(round(ticks), abs=1e-4)


def test_sines_fall_on_their_frequencies_and_stay_small():
    asked = np.geomspace(10e3, 0.01, 61)
    excitation = design_sines(0.1, asked, B2900)
    assert [b.first_line * b.fundamental for b in excitation.bursts] == pytest.approx(asked, rel=1e-3)
    assert excitation.samples * 3 * 8 < 5e6


def test_a_chirp_takes_no_longer_than_it_is_given():
    assert 25 < design_chirp(1, 0.2, 3500, B2900, seconds=30).seconds <= 30


def test_the_nearest_band_offered_works():
    with pytest.raises(InputError, match="nearest design") as refusal:
        design_prs(1.0, 0.2, 3500, KEITHLEY)
    low, high = map(float, re.search(r"from (\S+) Hz to (\S+) Hz\.$", str(refusal.value)).groups())
    assert (low, high) == (0.2, 100)
    assert "0.2 Hz to 100 Hz" in design_prs(1.0, low, high, KEITHLEY).description


def test_the_start_offered_for_the_papers_design_works():
    with pytest.raises(InputError, match="design: auto") as refusal:
        design_prs(1.0, 0.02, 3500, B2900, design="paper")
    low = float(re.search(r"start from (\S+) Hz", str(refusal.value))[1])
    assert design_prs(1.0, low, 3500, B2900, design="paper").samples <= B2900.max_samples


@pytest.mark.parametrize(
    ("design", "cure"),
    [
        (lambda: design_prs(1.35, 0.2, 50, KEITHLEY), r"amplitude of 1\.05 A"),
        (lambda: design_prs(1.0, 0.2, 50, B2900, bias=-2.5), r"amplitude of 0\.5 A"),
        (lambda: design_prs(1.0, 0.2, 50, B2900, bias=4), "Lower it to 2 A"),
        (lambda: design_prs(float("nan"), 0.2, 50, B2900), "above zero"),
        (lambda: design_prs(1.0, 100, 110, B2900), "use a sweep"),
        (lambda: design_prs(1.0, 0, 100, B2900), r"from 0\.0001 Hz"),
        (lambda: design_prs(1.0, 0.2, 3500, B2900, periods=500), "or fewer"),
        (lambda: design_prs(1.0, 0.2, 3500, B2900, samples_per_step=9), "take 6 samples"),
        (lambda: design_prs(1.0, 0.2, 3500, B2900, points=1), "2 or more"),
        (lambda: design_prs(1.0, 0.2, 3500, B2900, design="best"), "auto or paper"),
        (lambda: design_prs(1.0, 1000, 3500, B2900, design="paper"), "design: auto"),
        (lambda: design_chirp(1.0, 0.2, 3500, B2900, seconds=3), "s or more"),
        (lambda: design_sines(1.0, [1, 2e4], B2900), "1 Hz to 10 kHz"),
        (lambda: design_sines(1.0, [], B2900), "at least one"),
    ],
)
def test_a_refusal_names_the_cure(design, cure):
    with pytest.raises(InputError, match=cure):
        design()
