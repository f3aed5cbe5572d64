"""RotorPy's Crazyflie flies on the decrypted estimate, while its best sensor fails."""

import numpy as np
import pytest

from support.faults import during, frozen
from support.rig import DT, SECOND, START, Rig

pytest.importorskip("rotorpy", reason="RotorPy is not installed: pip install rotorpy")

STDS = {"mocap": 0.002, "camera": 0.02, "uwb": 0.03}
SUBSTEPS, FAILS, RECOVERS, ENDS = 2, 2.0, 5.0, 7.5
FAULTS = {
    "none": (lambda: None, 0.15),
    "frozen": (lambda: frozen(FAILS, RECOVERS), 0.15),
    "origin": (lambda: during(FAILS, RECOVERS, lambda _, y: y * 0), 0.15),
    "other_body": (lambda: during(FAILS, RECOVERS, lambda _, y: y + np.array([1.2, 0, 0])), 0.15),
    "drift": (lambda: during(FAILS, RECOVERS, lambda t, y: y + np.array([0.3 * t, 0, 0])), 0.4),
}


def course(t):
    """A circle of 1 m, at 1 m/s."""
    turns = [np.array([np.cos(t + n * np.pi / 2), np.sin(t + n * np.pi / 2), 0]) for n in range(5)]
    flat = dict(zip(("x", "x_dot", "x_ddot", "x_dddot", "x_ddddot"), turns, strict=True))
    return flat | {"x": turns[0] + [0, 0, 1.5], "yaw": 0, "yaw_dot": 0}


def furthest_from_the_course(rig, fault, seed=1):
    from rotorpy.controllers.quadrotor_control import SE3Control
    from rotorpy.vehicles.crazyflie_params import quad_params
    from rotorpy.vehicles.multirotor import Multirotor

    hover = np.sqrt(quad_params["mass"] * 9.81 / 4 / quad_params["k_eta"])
    state = {"x": course(0)["x"], "v": course(0)["x_dot"], "q": np.array([0, 0, 0, 1.0])}
    state |= {"w": np.zeros(3), "wind": np.zeros(3), "rotor_speeds": np.full(4, hover)}
    vehicle, controller = Multirotor(quad_params, state), SE3Control(quad_params)
    random, furthest, estimate = np.random.default_rng(seed), 0.0, None
    for k in range(round(ENDS / DT)):
        for name, std in STDS.items():
            y = state["x"] + random.normal(0, std, 3)
            rig.sample(
                name,
                k * DT,
                fault(k * DT, y) if fault and name == "mocap" else y,
                quaternion=(0, 0, 0, 1),
            )
        *_, estimate = estimate, *rig.take_estimates()
        for t in k * DT + np.arange(SUBSTEPS) * DT / SUBSTEPS:
            # Only the attitude and the turn rate are the vehicle's own.
            position = estimate.position + estimate.velocity * (
                t - (estimate.stamp - START) / SECOND
            )
            control = controller.update(
                t, state | {"x": position, "v": estimate.velocity}, course(t)
            )
            state = vehicle.step(state, control, DT / SUBSTEPS)
        if k * DT >= FAILS:
            furthest = max(furthest, np.linalg.norm(state["x"] - course((k + 1) * DT)["x"]))
        if furthest > 5:
            break
    return furthest


def make_rig():
    return Rig({"sensors": {name: {"topic": f"/{name}", "std": std} for name, std in STDS.items()}})


@pytest.mark.parametrize("name", FAULTS)
@pytest.mark.soak_if("none", "origin", "frozen")
def test_the_crazyflie_keeps_its_course(name):
    make_fault, limit = FAULTS[name]
    furthest = furthest_from_the_course(make_rig(), make_fault())
    print(f"{name}: {furthest:.3f} m")
    assert furthest < limit
