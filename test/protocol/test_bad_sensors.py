"""A sensor fails, and nobody sees its values. The blinding has no seed, so limits leave room."""

from dataclasses import replace

import numpy as np
import pytest

from support.faults import LAYOUTS, Flight, Source, circle, during, frozen
from support.release import RELEASE_0_1

everywhere = pytest.mark.parametrize("layout", LAYOUTS)
X = np.array([1.0, 0, 0])


def drifting(start, end, speed=0.3):
    return during(start, end, lambda elapsed, y: y + speed * elapsed * X)


def shifted(start, end, offset):
    return during(start, end, lambda _, y: y + offset)


def absent(start, end=np.inf):
    return during(start, end, lambda *_: None)


def three(fault, **odd):
    return {"odd": Source(fault=fault, **odd), "s2": Source(), "s3": Source()}


@everywhere
def test_a_precise_sensor_that_freezes_is_left_out_and_named(layout):
    sources = {"odd": Source(0.002, fault=frozen(1, 3)), "s2": Source(0.05), "s3": Source(0.05)}
    flight = Flight(sources, 5, layout)
    assert flight.honest_share(1) > 0.98
    assert flight.between(1, 3).sum() > 95
    assert flight.named() == ["odd"]
    assert flight.rmse(4) < 0.005  # it is back
    assert not flight.rig.query.status.dropped


@everywhere
@pytest.mark.soak_if("groups")
def test_a_lost_body_at_the_origin_is_skipped_and_named(layout):
    sources = {"odd": Source(0.002, fault=during(1, 3.5, lambda _, y: y * 0)), "s2": Source()}
    flight = Flight(sources, 4.5, layout)
    assert flight.honest_share(1) > 0.98
    assert flight.rig.sensors["odd"].status.dropped == {"occluded": 125}
    assert flight.named() == ["odd"]
    assert flight.rmse(4) < 0.005


@everywhere
@pytest.mark.parametrize(("metres", "seconds"), [(1.5, 1), (0.3, 6)])
@pytest.mark.soak_if("6-groups", "6-one_group", "1-sensors")
def test_one_of_two_follows_another_body(layout, metres, seconds):
    sources = {"odd": Source(fault=shifted(1, 1 + seconds, metres * X)), "s2": Source()}
    flight = Flight(sources, seconds + 4, layout)
    assert flight.honest_share(1) > 0.98
    assert np.abs(flight.errors).max() < 0.05
    assert flight.stds.max() < 0.02
    assert flight.named() == ["odd"]
    assert 0 < max(flight.left_out("odd")) < seconds + 3


@everywhere
@pytest.mark.soak_if("groups")
def test_one_of_three_drifts_is_left_out_and_is_taken_back(layout):
    flight = Flight(three(drifting(1, 4)), 7, layout)
    out = flight.left_out("odd")
    assert 1 < out[0] < 2.5
    assert 4 < out[-1] < 6.5
    assert flight.honest_share(2.5) > 0.98
    assert flight.rmse(2.5) < 0.02
    assert flight.named() == ["odd"]
    assert flight.stds[-1, 0] == pytest.approx(flight.stds[40, 0], rel=0.01)


@everywhere
@pytest.mark.parametrize("phase", [0, 0.007])
@pytest.mark.soak_if("0-groups", "0-one_group", "0.007-sensors")
def test_two_sensors_half_a_metre_apart(layout, phase):
    slow = Source(rate=5, phase=phase, fault=shifted(0, 9, 0.5 * X))
    flight = Flight({"fast": Source(), "slow": slow}, 4, layout)
    assert flight.named() == ["fast", "slow"]
    assert 0.4 < flight.stds[flight.between(1), 0].min() < flight.stds.max() < 1.5
    assert flight.honest_share(1) == 1
    assert not flight.out
    assert "no majority" in flight.doubts[-1][1]


@everywhere
@pytest.mark.parametrize("count", [2, 3])
@pytest.mark.soak_if("2-groups", "2-one_group", "3-sensors", "3-groups")
def test_a_clock_that_is_ahead(layout, count):
    sources = {"odd": Source(clock=0.3)} | {f"s{n}": Source() for n in range(2, count + 1)}
    flight = Flight(sources, 5, layout)
    assert flight.between(1).sum() > 180
    assert flight.honest_share(1) > 0.98
    assert flight.named() == (["odd", "s2"] if count == 2 else ["odd"])
    assert count == 2 or flight.rmse(2) < 0.02


@pytest.mark.parametrize("layout", ["sensors", "groups"])
@pytest.mark.soak_if("groups")
def test_spikes_cost_little(layout):
    random = np.random.default_rng(7)

    def spike(t, y):
        way = random.normal(size=3)
        return y + 2 * way / np.linalg.norm(way) * (round(t * 10) % 12 == 11)

    clean, spiked = (Flight({"uwb": Source(0.1, 10, fault=f)}, 30, layout) for f in (None, spike))
    assert spiked.rmse() < 1.25 * clean.rmse()
    assert spiked.honest_share(1) > 0.98
    assert sum(spiked.rig.sensors["uwb"].status.dropped.values()) == 25
    assert not clean.rig.sensors["uwb"].status.dropped


@everywhere
@pytest.mark.parametrize(
    "fault", [frozen, lambda *span: shifted(*span, 1.5 * X)], ids=["frozen", "jump"]
)
@pytest.mark.soak_if("frozen-groups", "jump-one_group")
def test_a_released_sensor_that_fails_is_caught(layout, fault):
    sources = three(fault(1, 4), std=0.002)

    def as_released(rig):
        for name in sources:
            RELEASE_0_1.downgrade(rig, name)
        if layout == "sensors":  # they cannot tag, and only a query that trusts sends verdicts
            rig.restart("query", replace(rig.deployment, verify=False))

    flight = Flight(sources, 4, layout, prepare=as_released)
    assert flight.left_out("odd")[0] < 2
    assert flight.honest_share(2) > 0.98
    assert flight.rmse(2.2) < 0.02


def test_a_divided_group_is_left_out_while_another_can_serve():
    groups = {"protocol": "groups", "groups": {"g1": ["odd", "s2"], "g2": ["s3"]}}
    flight = Flight(three(drifting(1, 9)), 4, **groups)
    assert flight.honest_share(2.5) > 0.98
    assert flight.rmse(2.5) < 0.025
    assert flight.rig.query.status.problems(flight.rig.now) == [
        "g1 (odd, s2) is left out: its members disagree"
    ]


@pytest.mark.parametrize("fourth", ["xyz", "z"])
@pytest.mark.soak_if("xyz")
def test_sensors_are_compared_on_the_axes_that_they_share(fourth):
    up = during(1, 9, lambda elapsed, y: y + np.array([0, 0, 0.3 * elapsed]))
    sources = three(up) | {"s4": Source()}
    flight = Flight(
        sources, 6, keys={"s2": {"axes": "xy"}, "s3": {"axes": "z"}, "s4": {"axes": fourth}}
    )
    assert flight.named() == ["odd"]
    assert flight.honest_share(3) > 0.98


@everywhere
@pytest.mark.soak_if("groups")
def test_two_against_two_is_no_majority(layout):
    sources = {f"s{n}": Source(fault=shifted(0, 9, 0.5 * X * (n % 2))) for n in range(4)}
    flight = Flight(sources, 4, layout)
    assert flight.honest_share(1) > 0.98
    assert flight.doubts[-1][0] > 3.9


@everywhere
@pytest.mark.soak_if("groups")
def test_three_that_all_differ_are_no_majority(layout):
    sources = {f"s{n}": Source(fault=shifted(0, 9, np.eye(3)[n] / 2)) for n in range(3)}
    flight = Flight(sources, 4, layout)
    assert flight.honest_share(1) > 0.98
    assert flight.named() == list(sources)


def test_two_of_five_fail_in_turn_under_the_guard():
    sources = {f"s{n}": Source() for n in range(5)}
    sources["s1"].fault, sources["s3"].fault = drifting(0.5, 9), drifting(2, 9, -0.5)
    flight = Flight(sources, 5, privacy={"colluding": 1})
    assert flight.named() == ["s1", "s3"]
    assert flight.honest_share(3.5) > 0.98
    assert flight.rmse(3.5) < 0.02


@pytest.mark.parametrize("layout", ["sensors", "one_group"])
@pytest.mark.parametrize(
    ("sources", "keys"),
    [
        (
            {
                "odd": Source(fault=drifting(0.5, 9)),
                "s2": Source(0.002),
                "s3": Source(fault=shifted(0, 9, 0.03)),
            },
            {"odd": {"axes": "xy"}, "s3": {"axes": "z"}},
        ),
        *(
            (
                {
                    "odd": Source(0.002, fault=drifting(0, 9, 0.05)),
                    "s2": Source(0.002),
                    "s3": Source(0.05, fault=shifted(0, 9, bias * X)),
                },
                {},
            )
            for bias in (0.05, 0.2)
        ),
    ],
    ids=["other_axis", "coarse", "coarse_and_far"],
)
@pytest.mark.soak_if("other_axis-one_group", "coarse-sensors", "far-one_group")
def test_a_witness_with_a_small_bias_convicts_no_sound_sensor(layout, sources, keys):
    flight = Flight(sources, 4, layout, keys=keys)
    assert not flight.left_out("s2")
    assert flight.honest_share(2) > 0.98


def test_a_group_whose_members_see_different_axes_at_different_times():
    sources = {"odd": Source(fault=drifting(0.5, 9)), "up": Source(phase=0.001)}
    sources |= {"s2": Source(phase=0.01), "s3": Source(phase=0.01)}
    groups = {"protocol": "groups", "groups": {"g1": ["odd", "up"], "g2": ["s2"], "g3": ["s3"]}}
    flight = Flight(sources, 4, keys={"odd": {"axes": "xy"}, "up": {"axes": "z"}}, **groups)
    assert flight.named() == ["odd", "up"]
    assert flight.honest_share(2) > 0.98


def test_light_sensors_are_checked_on_an_axis_that_no_heavy_one_sees():
    level = {f"xy{n}": Source(0.002, 25) for n in range(7)}
    heights = {name: Source(0.02, 25) for name in ("odd", "z2", "z3")}
    heights["odd"].fault = during(0.5, 9, lambda elapsed, y: y + 0.3 * elapsed)
    keys = {name: {"axes": "xy" if name in level else "z"} for name in level | heights}
    flight = Flight(level | heights, 5, keys=keys, rate=25)
    assert flight.left_out("odd")
    assert flight.honest_share(3) > 0.98


def test_a_large_group_that_is_out_of_step_is_still_covered_and_checked():
    members = {f"m{n}": Source(phase=n * 0.0011, fault=drifting(1, 9, 0.5)) for n in range(10)}
    sources = members | {"s2": Source(), "s3": Source()}
    groups = {"protocol": "groups", "groups": {"g1": list(members), "g2": ["s2"], "g3": ["s3"]}}
    keys = {name: {"std": [0.01, 0.01, 0.012]} for name in sources}
    flight = Flight(sources, 2.6, keys=keys, privacy={"colluding": 0}, **groups)
    assert flight.stds[flight.between(0.5, 1)].max() < 0.005
    assert flight.honest_share(0, 1) > 0.95
    assert flight.rig.query.status.left_out == ["g1"]


@pytest.mark.parametrize("layout", ["sensors", "one_group"])
def test_a_dispute_outlasts_a_sensor_until_a_reset(layout):
    sources = {
        "odd": Source(fault=during(0, 9, lambda t, y: y + 0.5 if t < 1 else None)),
        "s2": Source(),
    }
    flight = Flight(sources, 4, layout)
    rig = flight.rig
    assert flight.stds[-1].min() > 0.5
    rig.reset()
    for k in range(200, 250):
        rig.sample("s2", 2 + k / 50, circle(k / 50))
    assert rig.take_estimates()[-1].position_covariance.max() < 0.01**2
    assert rig.query.status.doubts() == []


@pytest.mark.parametrize("layout", ["sensors", "one_group"])
def test_a_sensor_that_is_known_to_be_wrong_is_no_last_resort(layout):
    sources = {"odd": Source(fault=drifting(0.5, 9))} | {
        n: Source(fault=absent(2.5)) for n in ("s2", "s3")
    }
    flight = Flight(sources, 9, layout)
    assert flight.t[-1] < 2.5
    rig = flight.rig
    assert "call privkf/reset" in rig.parties.get("g1", rig.query).status.doubts()[0]
    rig.reset()
    for k in range(450, 490):
        rig.sample("odd", 2 + k / 50, circle(k / 50))
    assert len(rig.take_estimates()) > 10


@everywhere
@pytest.mark.soak_if("groups")
def test_a_jump_that_all_sensors_make_is_followed_without_a_warning(layout):
    def moved(t):
        return circle(t) + 2 * X * (t >= 1)

    flight = Flight(three(None), 3, layout, truth=moved)
    assert flight.honest_share(0) > 0.98
    assert flight.between(1.5).sum() > 70
    assert max(np.linalg.norm(each.velocity) for each in flight.estimates[5:]) < 4
    assert (flight.warnings, flight.out) == ([], [])


@everywhere
def test_a_lone_sensors_jump_is_followed_and_named(layout):
    flight = Flight({"odd": Source(fault=shifted(1, 9, X))}, 2, layout)
    np.testing.assert_allclose(flight.errors[-1], X, atol=0.05)
    assert flight.named() == ["odd"]


@everywhere
@pytest.mark.soak_if("groups")
def test_a_bias_of_a_few_standard_deviations_loses_nobody(layout):
    sources = {
        "s1": Source(0.002),
        "s2": Source(fault=shifted(0, 9, 0.03)),
        "s3": Source(0.1, 10, 0.013, fault=shifted(0, 9, -0.3)),
    }
    flight = Flight(sources, 6, layout)
    assert (flight.warnings, flight.out, flight.doubts) == ([], [], [])


def test_with_cross_checks_and_proofs_off_the_query_gets_only_estimates():
    flight = Flight(three(drifting(0.5, 9)), 3, cross_check=False, verify=False)
    assert {type(m).__name__ for _, to, m in flight.rig.opened if to == "query"} == {
        "Greeting",
        "Output",
    }
    assert flight.honest_share(2) < 0.1


@pytest.mark.soak
@pytest.mark.parametrize("layout", ["sensors", "one_group"])
def test_an_hour_of_sound_flight_leaves_nobody_out(layout):
    def forget(rig):
        rig.peek = lambda envelope: None

    sources = {"s1": Source(0.002), "s2": Source(0.02, phase=0.007), "s3": Source(0.1, 10, 0.003)}
    flight = Flight(sources, 3600, layout, prepare=forget)
    assert (flight.warnings, flight.out, flight.doubts) == ([], [], [])
    assert not any(party.status.dropped for party in flight.rig.parties.values())
    checkers = [party for name, party in flight.rig.parties.items() if name != "query"]
    print(f"checks: {sum(party.status.counts['checks'] for party in checkers)}")


def returning(silence, offset, until=np.inf):
    """It falls silent at 1 s, and is somewhere else when it returns."""

    def fault(t, y):
        if 1 <= t < 1 + silence:
            return None
        return y + offset if 1 <= t < until else y

    return fault


@pytest.mark.parametrize(
    ("layout", "silence", "offset", "rate"),
    [
        ("sensors", 1.5, [6.6, 0, 0], 50),
        ("one_group", 3, [-4.6, 4.7, 0], 20),
        ("groups", 1, [0, -6.6, 0], 50),
        ("sensors", 0.6, [0, 1.5, 1], 100),
        ("sensors", 8, [-2, -2, 0], 20),
    ],
)
@pytest.mark.soak_if("groups", "0.6", "8")
def test_a_source_that_returns_elsewhere_is_held_back(layout, silence, offset, rate):
    odd = Source(0.01, rate, fault=returning(silence, np.array(offset), until=silence + 7))
    flight = Flight({"odd": odd, "s2": Source(0.1, 20, 0.007)}, silence + 10, layout, rate=25)
    assert np.abs(flight.errors).max() < 0.5
    assert flight.honest_share(0) > 0.98
    assert flight.named() == ["odd"]
    assert flight.stds[-1].max() < 0.02  # it is back once it is right


@pytest.mark.parametrize("witness_rate", [20, 1])
def test_a_source_that_returns_where_it_should_is_soon_fused_again(witness_rate):
    sources = {
        "odd": Source(0.01, 25, fault=returning(3, 0)),
        "s2": Source(0.1, witness_rate, 0.007),
    }
    flight = Flight(sources, 7, rate=25)
    assert flight.stds[flight.between(4.6 if witness_rate > 1 else 6.1)].max() < 0.03
    assert (flight.warnings, flight.estimates[-1].breaks) == ([], 0)


def test_sources_that_were_all_silent_are_all_fused_at_once():
    phases = {"a": 0, "b": 0.03}
    sources = {
        name: Source(0.01, 25, phase, fault=returning(1, 0)) for name, phase in phases.items()
    }
    flight = Flight(sources, 3)
    assert flight.rig.aggregator.status.dropped == {}


def test_a_lone_witness_that_may_have_drifted_for_long_convicts_nobody():
    sources = {
        "s1": Source(0.01, 10, fault=returning(12, 0)),
        "odd": Source(0.05, 10, fault=drifting(1, 99, 0.2)),
    }
    flight = Flight(sources, 16, rate=10)
    assert not flight.out
    assert flight.honest_share(13.5) == 1


@pytest.mark.parametrize(
    ("odd", "degrees", "rate", "layout"),
    [
        ("a", 45, 20, "sensors"),
        ("c", 200, 10, "sensors"),
        ("a", 90, 50, "groups"),
        ("a", 310, 10, "one_group"),
        ("b", 0, 20, "sensors"),
    ],
)
@pytest.mark.soak_if("c-200", "groups", "b-0")
def test_one_of_three_coarse_sensors_that_is_off_for_good_stays_out(odd, degrees, rate, layout):
    sources = {name: Source(std, rate) for name, std in {"a": 0.15, "b": 0.09, "c": 0.085}.items()}
    way = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])
    sources[odd].fault = shifted(0, 99, 1.2 * way)  # from the start, so that it is no jump
    flight = Flight(sources, 20, layout)
    out = np.array(flight.left_out(odd))
    assert out[0] < 8
    assert np.diff([*out, 20]).max() < 0.2
    assert {name for _, name in flight.out} == {odd}
    assert flight.honest_share(3) > 0.95
