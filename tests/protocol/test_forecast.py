import pytest

from bench.protocol.forecast import describe, expected_seconds, forecast

# The cell holds 2 Ah, so each of these takes an hour from the far end.
UP, DOWN = "Charge at 2 A until 4.2 V", "Discharge at 2 A until 3 V"


def test_timed_steps_add_up(load):
    cost = forecast(
        load(
            [
                "rest: {for: 1 h, sample_every: 10 s}",
                "Charge at 1 A for 30 min",
                "discharge: {current: 1C, for: 10 %}",
            ]
        )
    )
    assert (cost.seconds, cost.throughput_ah) == pytest.approx((3600 + 1800 + 360, 0.5 + 0.2))
    assert cost.samples == pytest.approx(361 + 1801 + 361)


def test_a_billion_passes_are_counted_without_being_walked(load):
    cost = forecast(load([f"cycle: {{times: 1e9, steps: [{UP}, {DOWN}, rest: {{for: 1 h, every: 10}}]}}"]))
    # The first charge is of half the cell; the rest is on pass 1 and on each tenth.
    assert cost.seconds / 3600 == pytest.approx(2e9 - 0.5 + 1e8 + 1, rel=1e-12)


def test_the_state_of_charge_is_carried_through_loops(load):
    steps = [UP, "repeat: {times: 8, steps: [discharge: {current: 1C, for: 10 %}]}", UP]
    steps += ["for_each: {name: s, in: [60 %, 30 %], steps: [discharge: {current: 1C, until: $s}]}"]
    assert forecast(load(steps)).seconds / 3600 == pytest.approx(0.5 + 0.8 + 0.8 + 0.7)


def test_the_c26_run_takes_52_hours(load):
    campaign = load("ocv-c26", "smu", "nca-18650")
    assert expected_seconds(campaign.protocol.steps[-1], campaign) == pytest.approx(52 * 3600)


def test_a_flow_is_timed_from_the_state_of_charge_if_that_is_known(load):
    campaign = load([DOWN])
    (step,) = campaign.protocol.steps
    assert (expected_seconds(step, campaign), expected_seconds(step, campaign, 0.25)) == (3600, 900)


def test_descriptions(step):
    assert describe(step("discharge: {power: 2 W, for: 90 min, until: 3.1 V, label: x}")) == (
        "discharge at 2 W for 1.5 h or until 3.1 V [x]"
    )
