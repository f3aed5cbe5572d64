"""Anchors, and plaintext filters on their ranges. Nothing here uses the package."""

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from support import reference

CUBOID = np.array([[x, y, z] for x in (-2.0, 6) for y in (-3.0, 5) for z in (0.0, 3)])


def anchors(places=CUBOID, std=0.1, **more):
    return {
        f"a{n}": {
            "topic": f"/a{n}",
            "measures": "range",
            "anchor": place.tolist(),
            "std": std,
            **more,
        }
        for n, place in enumerate(np.array(places, float))
    }


def ranged(truth, seconds, places=CUBOID, std=0.1, seed=1, dt=0.02):
    """One anchor after the other. Gives the time, the anchor's number and its range."""
    random = np.random.default_rng(seed)
    return [
        (k * dt, k % len(places), np.linalg.norm(truth(k * dt) - places[k % len(places)]) + noise)
        for k, noise in enumerate(random.normal(0, std, round(seconds / dt)))
    ]


def linear_filter(steps, x0, places, room, q, std=0.1, dt=0.02):
    """With |x - c|^2 and its rate as two more states, unscaled. A step lists (anchor, range)."""
    centre, (F, Q) = places.mean(axis=0), reference.kinematic("constant_velocity", dt, q)
    F, Q = block_diag(F, F[::3, ::3]), block_diag(Q, 4 * room**2 * Q[::3, ::3])
    P0 = np.diag([1.0] * 6 + [1e10, (2 * room * 10) ** 2])

    def term(what, y):
        if what == "position":
            return np.eye(8)[:3], np.eye(3) * 0.05**2, y - centre
        a = places[what] - centre
        R = 4 * (a @ a + room**2) * std**2
        return np.array([[*-2 * a, 0, 0, 0, 1, 0]]), np.array([[R]]), [y * y - a @ a - std**2]

    shift = np.pad(centre, (0, 3))
    filtered = [(F, Q, [term(*each) for each in step]) for step in steps]
    results = reference.kalman(np.pad(x0 - shift, (0, 2)), P0, filtered)
    return [(x[:6] + shift, P[:6, :6]) for x, P in results]


def plain_ekf(ranges, places, q, std):
    """Give the time, the position and its covariance after each range that its gate passes."""
    ekf = ExtendedKalmanFilter(6, 1)
    _, numbers, first = zip(*ranges[: 2 * len(places)], strict=True)
    start = least_squares(  # from far off, its gate would lock it out
        lambda x: np.linalg.norm(x - places[list(numbers)], axis=1) - first, places.mean(axis=0)
    )
    ekf.x, ekf.R = np.pad(start.x, (0, 3)), np.array([[std**2]])
    ekf.P, last = np.eye(6), ranges[0][0]
    for t, number, measured in ranges:
        (ekf.F, ekf.Q), last = reference.kinematic("constant_velocity", t - last, q), t
        ekf.predict()
        arm = ekf.x[:3] - places[number]
        expected = np.linalg.norm(arm)
        H = np.pad(arm / expected, (0, 3))[None]
        if (measured - expected) ** 2 < 25 * (H @ ekf.P @ H.T + ekf.R).item():
            ekf.update(np.array([measured]), lambda _, H=H: H, lambda _, r=expected: np.array([r]))
            yield t, ekf.x[:3].copy(), ekf.P[:3, :3].copy()
