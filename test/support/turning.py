"""A ground robot that drives a circle. Its odometry is true, in a frame that is turned."""

import numpy as np
from scipy.spatial.transform import Rotation

RADIUS, TURN_RATE = 1.5, np.radians(36)
ODOM_TURN, ODOM_SHIFT = Rotation.from_euler("z", 40, degrees=True), np.array([2.0, -1.0, 0.0])


def in_map(seconds):
    angle = TURN_RATE * seconds
    position = np.array([RADIUS * np.sin(angle), -RADIUS * np.cos(angle), 0.2])
    return position, Rotation.from_euler("z", angle)


def in_odom(seconds):
    position, turn = in_map(seconds)
    return ODOM_TURN.inv().apply(position - ODOM_SHIFT), ODOM_TURN.inv() * turn


def error(translation, quaternion):
    """How far a map -> odom is from the true one, in metres and degrees."""
    angle = (Rotation.from_quat(quaternion) * ODOM_TURN.inv()).magnitude()
    return np.linalg.norm(translation - ODOM_SHIFT), np.degrees(angle)
