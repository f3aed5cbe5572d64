"""Only a party that has no time slows the sensors, and the full rate always comes back."""

import re

import numpy as np
import pytest

from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.protocol.links.messages import Report
from support.rig import DT, Rig, in_groups, measured, sensors
from support.timed import Stream, TimedLab

PROTOCOLS = {"sensors": {}, "groups": in_groups("a", "b")}
each_protocol = pytest.mark.parametrize("extra", PROTOCOLS.values(), ids=PROTOCOLS)
BACK_WITHIN = 3.0
SEEDS = [seed if seed < 2 else pytest.param(seed, marks=pytest.mark.soak) for seed in range(40)]


def unlike_sensors(extra):
    return TimedLab({"sensors": sensors(2), **extra}, {"a": Stream(50), "b": Stream(20, 0.007)})


def drawn_lab(random, protocol):
    """Sensor `a` is the fastest, and within `max_wait`. The others may be later."""
    rates = sorted(random.choice([5, 10, 20, 30, 47, 50, 100], 3), reverse=True)
    delays = random.uniform(0, [0.045, 0.08, 0.08])
    streams = {
        name: Stream(rate, random.uniform(0, 1 / rate), delay, random.uniform(0, 0.002))
        for name, rate, delay in zip("abc", rates, delays, strict=True)
    }
    layouts = [("ab", "c"), ("a", "bc"), ("a", "b", "c")]
    extra = in_groups(*layouts[random.integers(3)]) if protocol == "groups" else {}
    return TimedLab({"sensors": sensors(3), **extra}, streams), min(rates[0], 50)


def draw_stalls(random, lab):
    """Stop a host once for longer than any time-out, or several again and again. Give the end."""
    is_long = random.random() < 0.3
    names = random.choice([*lab.hosts, "aggregator", "query"], random.integers(1, 3))
    time = lab.now
    for _ in range(1 if is_long else random.integers(3, 11)):
        start = time + random.uniform(0.01, 0.2)
        time = start + (random.uniform(2.1, 3) if is_long else random.uniform(0.05, 0.25))
        lab.hosts[random.choice(names)].stalls.append((start, time))
    return time


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_full_rate_is_back_within_three_seconds_of_any_stall(protocol, seed):
    random = np.random.default_rng(seed)
    lab, offered = drawn_lab(random, protocol)
    lab.run_until(2.0)
    for _ in range(2):
        back = draw_stalls(random, lab) + BACK_WITHIN
        lab.run_until(back)
        lab.paces.clear()
        lab.run_until(back + 1)
        assert set(lab.paces) == {50}
        assert lab.rate(back, back + 1) >= 0.95 * offered - 1, lab.streams
        assert max(lab.ages(back, back + 1)) < 0.15


@each_protocol
def test_stalls_of_an_idle_aggregator_slow_nobody(extra):
    lab = unlike_sensors(extra)
    lab.hosts["aggregator"].stalls += [(2 + 0.3 * n, 2.15 + 0.3 * n) for n in range(10)]
    lab.run_until(6.0)
    assert set(lab.paces) == {50}
    assert lab.rate(5, 6) >= 49


@pytest.mark.parametrize(
    ("extra", "slow_rate", "delay"), [({}, 25, 0.048), (in_groups("a", "b"), 20, 0.07)]
)
def test_a_late_fast_sensor_is_waited_for_again_after_its_stall(extra, slow_rate, delay):
    streams = {"a": Stream(slow_rate, 0.003), "b": Stream(50, 0.007, delay)}
    lab = TimedLab({"sensors": sensors(2), **extra}, streams)
    lab.hosts["b"].stalls.append((2.0, 2.3))
    lab.run_until(4.0)
    assert lab.rate(3, 4) >= 49


def test_a_sensor_that_dies_is_no_shortfall():
    lab = TimedLab(
        {"sensors": sensors(2), **in_groups("a", "b")}, {"a": Stream(50), "b": Stream(5)}
    )
    lab.hosts["a"].stalls.append((5.0, 100.0))
    for tenths in range(50, 90):
        lab.run_until(tenths / 10)
        assert not [said for said in lab.rig.query.status.problems(lab.now) if "offer" in said]


def test_an_idle_party_answers_each_step_that_has_waited_for_a_late_sensor():
    streams = {"a": Stream(50), "b": Stream(20, 0.007, delay=0.045)}
    lab = TimedLab({"sensors": sensors(2)}, streams)
    lab.run_until(4.0)
    assert lab.rate(2, 4) >= 49


@each_protocol
@pytest.mark.parametrize("party", ["aggregator", "query"])
def test_true_overload_costs_rate_not_latency_and_is_reported_while_it_lasts(extra, party):
    lab, slow_step = unlike_sensors(extra), 0.06
    host = lab.hosts[party]
    usual_step, host.step_cost = host.step_cost, slow_step
    lab.run_until(5.0)
    sent = lab.rig.sensors["a"].status.counts["sent"]
    lab.run_until(9.0)
    assert lab.rate(5, 9) > 0.6 / slow_step
    assert (lab.rig.sensors["a"].status.counts["sent"] - sent) / 4 < 1.5 / slow_step
    assert np.median(lab.ages(5, 9)) < 2 * slow_step
    assert max(lab.ages(5, 9)) < 4 * slow_step
    assert "overloaded: the sensors are slowed to" in lab.rig.aggregator.status.problems(lab.now)[0]
    (warning,) = lab.rig.query.status.problems(lab.now)
    said = re.fullmatch(r"estimates come at (.*) Hz, but the sensors offer (.*) Hz", warning)
    assert float(said[1]) == pytest.approx(lab.rate(6, 9), abs=1.5)
    assert float(said[2]) == pytest.approx(50, abs=4)

    host.step_cost = usual_step
    lab.run_until(10 + BACK_WITHIN)
    assert lab.rate(9 + BACK_WITHIN, lab.now) >= 49
    assert (
        lab.rig.query.status.problems(lab.now) == lab.rig.aggregator.status.problems(lab.now) == []
    )


def test_slow_sensors_that_take_turns_share_steps_rather_than_lose_samples():
    streams = {name: Stream(5, 0.025 * place) for place, name in enumerate("abcdefgh")}
    lab = TimedLab({"sensors": sensors(8), "cross_check": False}, streams)
    lab.hosts["query"].step_cost = 0.05
    lab.run_until(8.0)
    assert min(lab.paces) > 5
    assert lab.rate(5, 8) > 10


def test_work_that_no_pace_would_save_slows_nobody():
    """A query may spend most of its time on `publish_rate`."""
    lab = unlike_sensors({})
    lab.hosts["query"].other_load = 0.9
    lab.run_until(5.0)
    assert set(lab.paces) == {50}


def test_a_query_that_is_gone_holds_nobody_back():
    lab = unlike_sensors({})
    lab.hosts["query"].step_cost = 0.06
    lab.run_until(4.0)
    assert lab.rate_asked < 30
    lab.hosts["query"].stalls.append((4.0, 100.0))
    lab.run_until(4.0 + BACK_WITHIN)
    assert lab.rate_asked == 50


@each_protocol
def test_the_query_warns_of_reports_that_are_lost_on_the_way(extra):
    rig, random = Rig({"sensors": sensors(2), **extra}), np.random.default_rng(0)
    rig.link = lambda e: not isinstance(rig.peek(e), Report) or random.random() < 0.2
    rig.fly(measured("ab", 250), flush=False)
    (warning,) = rig.query.status.problems(rig.now)
    assert re.fullmatch(
        r"estimates come at [12]\d\.\d Hz, but the sensors offer 5\d\.\d Hz", warning
    )


def test_sensors_that_are_slow_start_late_or_pause_are_no_shortfall():
    rig, (readings,) = Rig({"sensors": sensors(2)}), measured("ab", 1)
    random, said = np.random.default_rng(0), set()
    for k in range(600):
        rig.advance(1 + k * DT)
        if k % 45 == 0:
            rig.sample("b", k * DT, readings["b"] + random.normal(0, 0.05, 3))
        if 200 < k < 400 or 450 < k < 500:
            rig.sample("a", k * DT, readings["a"] + random.normal(0, 0.05, 3))
        said.update(rig.query.status.problems(rig.now))
    assert not [problem for problem in said if "offer" in problem]


def test_a_slowed_sensor_does_not_say_why_it_is_silent():
    """Samples that it skips must look like samples that never came."""

    def offers_after(position):
        rig = Rig({"sensors": sensors(1)})
        pace = rig.aggregator.role._pacer._own
        pace.adjust, pace.factor = lambda *totals: None, 4.0
        rig.fly(measured("a", 54), flush=False)
        for k in range(54, 150):
            rig.advance(1 + k * DT)
            if position:
                rig.sample("a", k * DT, position)
        greetings = [m for sender, _, m in rig.opened if sender == "a" and type(m) is Greeting]
        assert max(greeting.pacing.offered for greeting in greetings) > 30
        assert greetings[-1].pacing.offered == 0
        return [greeting.pacing.offered for greeting in greetings]

    assert offers_after([np.nan] * 3) == offers_after(None)
