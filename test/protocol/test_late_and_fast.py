"""Late and fast sensors, against a plain filter that uses every sample at its own time."""

import numpy as np
import pytest

from privkf_ros.protocol.links.messages import Report
from privkf_ros.sensing.sample import Sample
from support import reference
from support.faults import LAYOUTS, Flight, Source, drawn_from_the_model
from support.rig import DT, PERIOD, SECOND, START, Rig, assert_matches, measured, sensors

F, Q = reference.kinematic("constant_velocity", DT, 4)
CUSTOM = {"type": "custom", "F": F.tolist(), "Q": Q.tolist(), "velocity": [3, 4, 5]}
FAST = {"max_speed": 100}


def fly(sources, seconds, layout="sensors", **more):
    truth = drawn_from_the_model(seconds, seed=3)
    flight = Flight(sources, seconds, layout, truth, keys=dict.fromkeys(sources, FAST), **more)
    flight.plain = refiltered(flight, sources)
    plain_errors = flight.plain[:, :3] - [truth(t) for t in flight.t]
    flight.plain_rmse = np.sqrt(np.square(plain_errors[flight.between(1)]).sum(axis=1).mean())
    return flight


def refiltered(flight, sources):
    """For each estimate, filter all that had arrived by its stamp, in the order of the stamps."""
    ordered, results = sorted(flight.samples, key=lambda each: each[2]), []
    done, time, x, P = 0, -DT, np.zeros((2, 3)), np.diag([1e6, 100.0])

    def advanced(x, P, dt):
        F, Q = (matrix[::3, ::3] for matrix in reference.kinematic("constant_velocity", dt, 4))
        return F @ x, F @ P @ F.T + Q

    for now in flight.t + 1e-7:
        state, is_whole = (time, x, P), True
        for arrival, name, stamp, y in ordered[done:]:
            if stamp > now:
                break
            if arrival <= now:
                prior, covariance = advanced(*state[1:], stamp - state[0])
                gain = covariance[:, :1] / (covariance[0, 0] + sources[name].std ** 2)
                state = stamp, prior + gain * (y - prior[0]), covariance - gain * covariance[0]
            if is_whole := is_whole and arrival <= now:
                done, (time, x, P) = done + 1, state
        results.append(advanced(*state[1:], now - 1e-7 - state[0])[0].ravel())
    return np.array(results)


@pytest.mark.parametrize(
    ("layout", "more"),
    [*((layout, {}) for layout in LAYOUTS), ("sensors", {"model": CUSTOM})],
    ids=[*LAYOUTS, "custom"],
)
@pytest.mark.soak_if("custom", "one_group", "groups")
def test_a_precise_sensor_that_is_late(layout, more):
    flight = fly({"s1": Source(0.05), "s2": Source(0.002, late=0.2)}, 8, layout, **more)
    assert flight.rmse(1) < 1.1 * flight.plain_rmse
    assert 2.2 < flight.nees(1) < 3.8  # 95% for some fifty independent errors
    assert flight.warnings == []


@pytest.mark.parametrize("std", [0.05, 0.002])
@pytest.mark.soak_if("0.05")
def test_several_late_sensors_give_the_plain_filters_numbers(std):
    sources = {
        "s1": Source(std),
        "s2": Source(0.004, 10, 0.005, late=0.31),
        "s3": Source(0.02, 25, late=0.1),
    }
    flight = fly(sources, 5)
    settled = flight.between(4, 4.9)
    states = np.array([each.state for each in flight.estimates])
    np.testing.assert_allclose(states[settled], flight.plain[settled], rtol=0, atol=1e-5)
    assert flight.rig.terms < (40 if std == 0.05 else 100)


def test_going_back_keeps_its_digits_at_utm_coordinates():
    sources = {"s1": Source(0.01), "s2": Source(0.002, late=0.1)}
    origin, truth = np.array([5e5, 5e6, 100]), drawn_from_the_model(3, seed=3)
    near, far = (Flight(sources, 3, truth=lambda t, o=o: truth(t) + o) for o in (0, origin))
    np.testing.assert_allclose(far.errors, near.errors, rtol=0, atol=1e-5)
    assert far.rig.aggregator.status.counts["refreshes"] > 20


@pytest.mark.parametrize("more", [{}, {"privacy": {"colluding": 0}}], ids=["open", "guarded"])
@pytest.mark.soak_if("guarded")
def test_a_late_sensor_really_helps_a_coarse_one(more):
    coarse = {"s1": Source(0.25), "s2": Source(0.25), "s3": Source(0.25)}
    alone, helped = fly(coarse, 6, **more), fly(coarse | {"s4": Source(0.002, late=0.1)}, 6, **more)
    assert helped.rmse(1) < 0.6 * alone.rmse(1)
    assert helped.rmse(1) < 1.1 * helped.plain_rmse
    assert 2.2 < helped.nees(1) < 3.8


def test_a_report_that_is_older_than_all_open_instants_carries_the_delays_noise():
    rig, steps = Rig({"sensors": sensors(2, 0.05)}, np.zeros(6)), measured("ab", 21)
    on_time = [{"a": step["a"]} for step in steps]
    rig.fly(on_time[:20], flush=False)
    rig.sample("b", 20 * DT, steps[9]["b"], stamp=START + 9 * PERIOD)
    (last,) = rig.fly(on_time[20:], 20)

    x, P = rig.expected(on_time[:20], np.zeros(6))[-1]
    since, drift = reference.kinematic("constant_velocity", 10 * DT, 4)
    H, R, y = rig.term("b", steps[9]["b"])
    back = H @ np.linalg.inv(since)
    late = np.eye(6), np.zeros((6, 6)), [(back, R + 10 * back @ drift @ back.T, y)]
    assert_matches(
        [last], reference.kalman(x, P, [late, (F, Q, [rig.term("a", steps[20]["a"])])])[1:]
    )


@pytest.mark.parametrize(
    ("layout", "more"),
    [("sensors", {}), ("groups", {}), ("sensors", {"model": CUSTOM})],
    ids=["sensors", "groups", "custom"],
)
@pytest.mark.soak_if("custom")
def test_a_fast_sensors_samples_all_count(layout, more):
    flight = fly({"s1": Source(0.05, 200)}, 8, layout, **more)
    assert flight.rmse(1) < 1.15 * flight.plain_rmse
    assert 2.2 < flight.nees(1) < 3.8
    np.testing.assert_allclose(flight.t, np.arange(400) * DT, atol=1e-9)
    reports = [m for _, _, m in flight.rig.opened if isinstance(m, Report)]
    assert [len(m.values) for report in reports for m in report.measurements] == [
        3 if more else 1
    ] * 400


@pytest.mark.parametrize("layout", ["sensors", "one_group"])
@pytest.mark.soak_if("one_group")
def test_fast_sensors_under_the_guard_and_in_a_group(layout):
    sources = {"s1": Source(0.05, 200), "s2": Source(0.05, 100), "s3": Source(0.03, 200)}
    flight = fly(
        sources, 5, layout, **({"privacy": {"colluding": 0}} if layout == "sensors" else {})
    )
    assert flight.rmse(1) < 1.15 * flight.plain_rmse
    assert 2.2 < flight.nees(1) < 3.8
    assert flight.warnings == []


def test_a_very_precise_sensor_sends_its_newest_sample_alone():
    flight = fly({"s1": Source(0.0002, 200)}, 1.5)
    assert flight.rmse() < 0.0005


def waits_and_reports(settings, is_stamped=True, clock_offset=0):
    """Feed 120 Hz with jitter, a gap and a stall, at a rate of 10 Hz. Times are seconds."""
    rig, random = Rig({"rate": 10, "sensors": sensors(1, **settings)}), np.random.default_rng(0)
    sensor, waits, reports = rig.sensors["a"], [], []
    for k in [*range(150), *range(400, 550)]:
        taken = (k + random.uniform(0, 0.3)) / 120
        arrived = 4 + (taken - 4) / 100 if 3.65 < taken < 4 else taken
        received = START + round(arrived * SECOND)
        stamp = START + round(taken * SECOND) + clock_offset if is_stamped else None
        before = sensor.status.counts["sent"]
        rig.advance(1 + arrived)
        rig.measure("a", Sample(stamp, received, tuple(random.normal(1, 0.05, 3))))
        waits.append((arrived, sensor.role.due_in))
        if sensor.status.counts["sent"] > before:
            reports.append(arrived)
    assert len(reports) > 20
    return waits, np.array(reports)


def test_a_sensor_knows_how_long_its_next_samples_can_wait():
    waits, reports = waits_and_reports({})
    for arrived, wait in waits:
        sooner = arrived + 0.9 * wait  # a node leaves a fifth spare
        assert not ((arrived < reports) & (reports < sooner)).any()
    assert np.median([wait for arrived, wait in waits if arrived in reports]) > 0.09


@pytest.mark.parametrize(
    ("settings", "stamps"),
    [
        ({"stamps": "receive"}, {}),
        ({}, {"is_stamped": False}),
        ({}, {"clock_offset": -60 * SECOND}),
    ],
)
def test_no_sample_waits_whose_time_could_be_misread(settings, stamps):
    waits, _ = waits_and_reports(settings, **stamps)
    assert not any(wait for _, wait in waits)
