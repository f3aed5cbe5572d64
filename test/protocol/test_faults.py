"""Restarts, lost messages, overload, and clocks that leap."""

import random

import numpy as np
import pytest

from privkf_ros.protocol.links.messages import Output, Report
from support.rig import DT, PERIOD, SECOND, START, Rig, in_groups, measured, path, sensors

PROTOCOLS = {
    "sensors": {},
    "groups": in_groups("ab", "c"),
    "paper": in_groups("ab", "c") | {"fusion": "paper"},
}


def worst_error(estimates):
    return max(
        np.linalg.norm(each.position - path((each.stamp - START) / SECOND)) for each in estimates
    )


def precise(protocol="sensors"):
    return Rig({"sensors": sensors(3, 0.002), **PROTOCOLS[protocol]}, path(0))


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_each_party_can_start_again_and_no_estimate_is_wrong(protocol):
    rig, first, estimates = precise(protocol), 0, []
    parties = [party for party in rig.parties if party not in "bc" and party != "g2"]
    steps = measured("abc", 65 * len(parties), std=0.002)
    for party in parties:
        rig.restart(party)
        estimates += (latest := rig.fly(steps[first : first + 65], first, flush=False))
        first += 65
        assert latest[-1].stamp >= START + (first - 1) * PERIOD
        assert all(each.is_connected(rig.now) for each in rig.parties.values())
    assert worst_error(estimates) < (0.04 if protocol == "paper" else 0.01)
    assert (np.diff([each.stamp for each in estimates]) > 0).all()


@pytest.mark.parametrize("protocol", ["sensors", "groups"])
def test_with_a_fifth_of_all_messages_lost(protocol):
    rig, chance = precise(protocol), random.Random(5)
    rig.link = lambda envelope: chance.random() > 0.2
    estimates = rig.fly(measured("abc", 100, std=0.002))
    assert len(estimates) > 60
    assert worst_error(estimates) < 0.015
    assert rig.parties["aggregator"].status.dropped["lost"] > 20


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_when_a_bag_loops_all_start_afresh_and_nothing_old_is_fused(protocol):
    rig, steps, in_flight = precise(protocol), measured("abc", 100, std=0.002), []
    rig.fly(steps[:97], flush=False)
    rig.link = lambda e: e.sender != "c" or in_flight.append(e)
    rig.fly(steps[97:], 97, flush=False)
    rig.link = lambda e: True
    rig.advance(rig.now + 0.2)
    rig.take_estimates()
    for k, readings in enumerate(steps[:30]):
        for name, position in readings.items():
            rig.sample(name, 2.2 + k * DT, position, received=START + k * PERIOD)
        if k == 5:
            rig.carry(in_flight)
    estimates = rig.take_estimates()
    assert len(estimates) >= 26
    assert max(each.stamp for each in estimates) <= START + 30 * PERIOD
    assert worst_error(estimates) < (0.04 if protocol == "paper" else 0.01)
    assert rig.aggregator.status.counts["restarts.time_went_back"] == 1


@pytest.mark.parametrize("skew", [5, -5])
@pytest.mark.parametrize("odd", ["a", "c"])
def test_a_clock_that_is_seconds_away_is_left_out_and_named(skew, odd):
    rig = precise()
    for k, readings in enumerate(measured("abc", 120, std=0.002)):
        for name, position in readings.items():
            rig.sample(
                name, k * DT, position, received=START + k * PERIOD + skew * SECOND * (name == odd)
            )
    estimates = rig.take_estimates()[-60:]
    assert estimates[-1].stamp == START + 119 * PERIOD
    assert worst_error(estimates) < 0.01
    (problem,) = rig.aggregator.status.problems(rig.now)
    assert f"the clock of {odd} is 5.0 s {'ahead' if skew > 0 else 'behind'}" in problem


def test_a_gap_that_is_played_fast_loses_nothing():
    rig, steps = precise(), measured("abc", 200, std=0.002)
    for turn, k in enumerate([*range(10), *range(190, 200)]):
        rig.advance(1 + turn * 0.001)
        for name, position in steps[k].items():
            rig.sample(name, 0, position, received=START + k * PERIOD)
    estimates = rig.take_estimates()
    assert len(estimates) == 20
    assert not rig.aggregator.status.dropped


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_reset_forgets_the_state(protocol):
    rig, steps = precise(protocol), measured("abc", 30, std=0.002)
    before = rig.fly(steps[:20], flush=False)
    rig.reset()
    after = rig.fly(steps[20:], 20)
    assert before[-1].velocity_covariance[0, 0] < 1
    assert after[0].velocity_covariance[0, 0] > 30
    assert len(after) == 10


def test_an_overtaken_output_is_not_published():
    rig, held = precise(), []
    rig.link = lambda e: not isinstance(rig.peek(e), Output) or bool(held) or held.append(e)
    rig.fly(measured("abc", 80))
    rig.inject(held[0])
    assert rig.take_estimates() == []
    assert rig.query.status.dropped["out_of_order"] == 1


def test_in_overload_the_oldest_are_dropped_and_counted():
    rig, held = Rig({"sensors": sensors(1, 0.002)}), []
    rig.link = lambda e: not isinstance(rig.peek(e), Report) or held.append(e)
    rig.fly(measured("a", 40, std=0.002), flush=False)
    rig.link = lambda e: True
    for envelope in held:
        rig.aggregator.receive(envelope, rig.now)
    rig.flush()
    estimates = rig.take_estimates()
    assert rig.aggregator.status.dropped["overload"] == 40 - len(estimates) > 10
    assert estimates[-1].stamp == START + 39 * PERIOD
