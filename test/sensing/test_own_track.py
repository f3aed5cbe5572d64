"""What a lone sensor makes of its own track. Nobody else is there to catch a mistake."""

import numpy as np
import pytest

from support.faults import Flight, Source, circle, during, frozen


def landing(t):
    """Brakes from 2 m/s at 2 m/s^2, and then stands."""
    return np.array([1.0, 2.0, 0.5 + max(1 - t, 0) ** 2])


@pytest.mark.parametrize(("std", "rate"), [(0.002, 50), (0.01, 200), (0.05, 50), (0.02, 10)])
def test_a_freeze_in_mid_motion_gives_silence_for_as_long_as_it_lasts(std, rate):
    flight = Flight({"s1": Source(std, rate, fault=frozen(1, 4.5))}, 5)
    assert not flight.between(1.01, 4.5).any()
    assert flight.between(4.5).any()
    assert flight.honest_share(0) > 0.98
    assert flight.named() == ["s1"]


@pytest.mark.parametrize("rate", [10, 50, 200])
@pytest.mark.parametrize(
    "report",
    [lambda t, y: landing(t), lambda t, y: landing(t).round(2), None],
    ids=["noiseless", "centimetres", "held_at_rest"],
)
def test_a_vehicle_that_really_stands_keeps_its_estimate(report, rate):
    flight = Flight({"s1": Source(0.005, rate, fault=report or frozen(2, 9))}, 4, truth=landing)
    assert flight.between(3).sum() >= min(rate, 50) - 1
    assert np.abs(flight.errors[flight.between(3)]).max() < 0.02


def test_a_vehicle_that_starts_at_the_origin_and_lands_there():
    def hop(t):
        return np.array([0, 0, 0.5 * np.sin(np.clip(t - 1.5, 0, 2) * np.pi / 2).round(12) ** 2])

    flight = Flight({"s1": Source(0.002, fault=lambda t, _: hop(t))}, 5.5, truth=hop)
    assert flight.between(1, 1.5).sum() == flight.between(5, 5.5).sum() == 25
    assert "occluded" not in flight.rig.sensors["s1"].status.dropped


def test_a_lost_body_is_skipped_also_while_hovering_near_the_origin():
    source = Source(0.05, fault=during(1, 3, lambda _, y: y * 0))
    flight = Flight({"s1": source}, 3, truth=lambda t: np.array([0.1, 0, 0.15]))
    assert flight.t[-1] < 1


def test_a_simulator_may_be_put_back_at_the_origin():
    def reset(t):
        return circle(t) * (t < 1)

    source = Source(0.002, fault=lambda t, _: reset(t))
    flight = Flight({"s1": source}, 3, truth=reset, keys={"s1": {"noiseless": True}})
    assert flight.between(2.5).sum() == 25
    assert np.abs(flight.errors[-1]).max() < 1e-4


def test_a_bounce_costs_a_tenth_of_a_second_at_most():
    flight = Flight(
        {"s1": Source(0.002)}, 3, truth=lambda t: np.array([1, 1, 0.1 + 3 * abs(t - 1.5)])
    )
    assert np.diff(flight.t).max() < 0.15
    assert flight.warnings == []


def test_a_sensor_that_is_noisier_than_stated_is_not_lost():
    flight = Flight({"s1": Source(0.03)}, 4, keys={"s1": {"std": 0.003}})
    assert len(flight.t) >= 190
