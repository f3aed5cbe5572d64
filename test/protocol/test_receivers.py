"""The habits of satellite receivers and their drivers."""

import numpy as np
import pytest

from privkf_ros.protocol.links.messages import Report
from support.driving import DATUM, Drive, fix, noisy, straight, wheels
from support.release import RELEASE_0_2
from support.rig import SECOND, START

STATED = np.diag([0.25, 0.25, 1.0])


def with_gps(keys, **others):
    return {"datum": DATUM, "rate": 10, "sensors": {"gps": keys, **others}}


@pytest.mark.parametrize(
    ("keys", "layout"),
    [
        ({"std": "message"}, "sensors"),
        ({"std": "message", "fallback_std": 2}, "one_group"),
        ({"std": 0.5}, "sensors"),
        ({"std": 0.5}, "one_group"),
    ],
)
@pytest.mark.parametrize(("heading", "rate"), [(30, 5), (250, 1)])
@pytest.mark.soak_if("30-5-keys1", "30-5-keys3")
def test_east_and_north_are_fused_while_the_altitude_is_missing(keys, layout, heading, rate):
    def truth(t):
        return straight(heading)(t) + np.array([0, 0, 60])

    def receiver(t, random):
        sample = fix(truth(t) + random.normal(0, 0.5, 3)) | {"covariance": STATED.copy()}
        if 3 <= t < 13:
            sample["values"][2] = sample["covariance"][2, 2] = np.nan
        return sample

    drive = Drive(with_gps(keys), {"gps": (rate, receiver)}, 16, truth, layout)
    assert len(drive.t) >= 16 * rate - 1
    assert drive.honest_share(0) > 0.95
    assert drive.stds[:, :2].max() < 0.6
    assert drive.stds[drive.between(12, 13), 2].min() > 20
    assert drive.stds[-1, 2] < 1.1
    assert drive.warnings == []


def test_an_altitude_without_a_variance_is_left_out():
    truth = straight(0)

    def receiver(t, random):
        return noisy(truth, 0.5, fix)(t, random) | {"covariance": np.diag([0.25, 0.25, np.nan])}

    drive = Drive(with_gps({"std": "message"}), {"gps": (5, receiver)}, 2, truth)
    assert drive.stds[-1, 0] < 0.5 < 1e6 < drive.stds[-1, 2]


def braking(heading, scale=1.0):
    way = np.array([np.cos(np.radians(heading)), np.sin(np.radians(heading)), 0]) * scale
    covered = np.cumsum([0, 7, 7, 7, 6.7, 5.9, 5.5, 3.6])
    return lambda t: way * (np.interp(t, range(8), covered) + 1.5 * max(t - 37, 0))


def holding(truth, std=0.5, make=fix):
    """From 7 s on, it repeats its fix for 30 s."""
    last = {}

    def receiver(t, random):
        if not 7.05 < t < 37.5:
            last.update(noisy(truth, std, make)(t, random))
        return dict(last)

    return receiver


@pytest.mark.parametrize(
    ("heading", "scale", "rate", "layout"),
    [(0, 1, 1, "sensors"), (130, 2, 1, "one_group"), (220, 1, 5, "sensors")],
)
@pytest.mark.parametrize("has_stopped", [True, False])
@pytest.mark.soak_if("220")
def test_a_lone_receiver_that_holds_its_fix(heading, scale, rate, layout, has_stopped):
    def truth(t):
        return braking(heading, scale)(t if has_stopped or t < 7 else 7) + onwards(t)

    def onwards(t):
        return (
            0
            if has_stopped
            else (braking(heading, scale)(7) - braking(heading, scale)(6)) * max(t - 7, 0)
        )

    drive = Drive(with_gps({"std": 0.1}), {"gps": (rate, holding(truth, 0.1))}, 45, truth, layout)
    assert np.diff(drive.t).max() < 1.1
    assert drive.honest_share(0) > 0.95
    assert not has_stopped or drive.rmse(10, 37) < 0.5
    assert drive.stds[drive.between(9, 37), :2].min() > 3
    assert drive.stds[-1].max() < 0.15
    assert "may have frozen" in drive.doubts[0][1]
    assert drive.doubts[-1][0] < 39
    assert drive.estimates[-1].breaks == 1  # it forgets the held fix
    assert drive.says("gps: it holds its position")


@pytest.mark.parametrize(
    ("std", "speed", "rate", "make"),
    [(0.5, 1.5, 1, fix), (1.5, 5, 5, fix), (3, 6, 1, fix), (0.3, 1, 10, lambda p: {"values": p})],
)
def test_a_freeze_that_noise_hides_in_any_one_step_is_covered(std, speed, rate, make):
    truth = straight(70, speed)
    drive = Drive(with_gps({"std": std}), {"gps": (rate, holding(truth, std, make))}, 16, truth)
    assert drive.rmse(14) > 5
    assert drive.honest_share(0) > 0.95


def test_a_receiver_that_has_shown_the_stop_is_believed():
    def truth(t):
        return straight(0, 3)(min(t, 2))

    drive = Drive(with_gps({"std": 0.2}), {"gps": (5, holding(truth, 0.2))}, 12, truth)
    assert drive.doubts == []
    assert drive.t[-1] > 11.5


@pytest.mark.parametrize("layout", ["sensors", "groups", "one_group"])
@pytest.mark.soak_if("groups")
def test_beside_wheels_a_frozen_receiver_is_left_out(layout):
    truth = straight(60, 4)
    document = with_gps({"std": 0.3}, wheels={"measures": "velocity", "std": 0.05}) | {"rate": 5}
    streams = {"gps": (1, holding(truth, 0.3)), "wheels": (5, wheels(truth))}
    drive = Drive(document, streams, 15, truth, layout)
    assert drive.rmse(7) < 0.6
    assert drive.stds[drive.between(7)].max() < 0.6
    assert drive.doubts == []


@pytest.mark.parametrize("layout", ["sensors", "one_group"])
def test_an_altimeter_cannot_stand_in_for_it(layout):
    truth = braking(0)
    document = with_gps({"std": 0.3}, height={"std": 0.02, "axes": "z"})
    streams = {"gps": (1, holding(truth, 0.3)), "height": (4, noisy(truth, 0.02))}
    drive = Drive(document, streams, 16, truth, layout)
    assert drive.rmse(14) < 1
    assert drive.stds[-1, 0] > 20
    assert drive.stds[-1, 2] < 1


@pytest.mark.parametrize("old", ["aggregator", "query"])
def test_an_older_party_never_takes_a_held_fix_for_a_measured_one(old):
    truth = straight(0, 5)
    drive = Drive(
        with_gps({"std": 0.3}),
        {"gps": (1, holding(truth, 0.3))},
        12,
        truth,
        prepare=lambda rig: RELEASE_0_2.downgrade(rig, old),
    )
    assert 6.9 < drive.t[-1] < 7.1


@pytest.mark.parametrize(
    ("fix_rate", "speed", "keeps_stamp"),
    [(1, 1.5, False), (1, 6, True), (0.5, 1.5, False), (4, 3, False)],
)
def test_a_fix_that_its_driver_repeats_counts_once(fix_rate, speed, keeps_stamp):
    truth, last = straight(40, speed), {}

    def driver(t, random):
        if round(t * 20) % round(20 / fix_rate) == 0:
            last.update(noisy(truth, 0.2, fix)(t, random))
            if keeps_stamp:
                last["stamp"] = START + round(t * SECOND)
        return dict(last)

    drive = Drive(with_gps({"std": 0.2}), {"gps": (20, driver)}, 16, truth)
    reports = [m for _, _, m in drive.rig.opened if isinstance(m, Report)]
    assert len(reports) == 16 * fix_rate
    assert drive.rmse() < 0.45
    assert drive.warnings == []
    assert reports[-1].next_due - reports[-1].stamp == pytest.approx(SECOND / fix_rate, rel=0.01)


def test_a_repeated_fix_of_a_vehicle_at_rest_still_gives_estimates_at_its_own_rate():
    truth, last = straight(0, 0), {}

    def driver(t, random):
        if t < 5 and round(t * 10) % 10 == 0:
            last.update(noisy(truth, 0.2, fix)(t, random))
        return dict(last)

    drive = Drive(with_gps({"std": 0.2}), {"gps": (10, driver)}, 16, truth)
    assert 8 <= drive.between(6).sum() <= 10
    assert drive.says("taken as standing still")
