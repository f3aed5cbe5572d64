"""The rotation that best lays one set of points onto another."""

import numpy as np

from privkf_ros.estimation.models import Matrix

# A tilt must cut the squared error to this share, and by more than rounding does.
_TILT_SHARE, _ROUNDING = 0.8, 1e-9
_UPRIGHT_WEIGHT = 1e-3  # a slight pull to upright decides what the motion leaves open


def best_turn(theirs: Matrix, own: Matrix, *, may_tilt: bool) -> Matrix:
    """Give it for `own`. A tilt must earn its place, as a flat path also fits upside down."""
    theirs, own = theirs - theirs.mean(axis=0), own - own.mean(axis=0)
    yaw = best_yaw(theirs, own)
    upright = np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
    if not may_tilt:
        return upright
    products = theirs.T @ own
    pull = np.diag([0, 0, _UPRIGHT_WEIGHT * np.abs(products).max()])
    left, _, right = np.linalg.svd(products + pull)
    tilted: Matrix = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    without, with_tilt = (np.square(theirs - own @ turn.T).sum() for turn in (upright, tilted))
    return tilted if with_tilt < _TILT_SHARE * without - _ROUNDING else upright


def best_yaw(theirs: Matrix, own: Matrix) -> float:
    """Give the radians about z that turn the `own` vectors onto theirs."""
    return float(np.angle(np.vdot(own[:, 0] + 1j * own[:, 1], theirs[:, 0] + 1j * theirs[:, 1])))
