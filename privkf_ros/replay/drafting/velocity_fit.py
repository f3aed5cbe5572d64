"""Fit a track of velocities to a track of positions."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from privkf_ros.estimation.models import Matrix
from privkf_ros.replay.drafting.least_squares import correlation_time, held_out, solve, spread
from privkf_ros.replay.drafting.paths import MIN_PAIRS, Path
from privkf_ros.replay.rigid_fit import best_yaw

# Velocities are compared by the way that they add up to in this many seconds.
_STRETCH = 2.0
_MIN_STRETCHES = 5  # a short track gets shorter stretches
_ROUNDING = 1e-6  # seconds
_MAX_PAIRS = 2000
_SAME = 0.5  # the same vehicle leaves less than this share of its motion unexplained
_LEAST_STD = 0.005  # m/s
# The motion determines a parameter if its std is below these.
_DETERMINED_YAW = 0.1  # radians
_DETERMINED_LATENCY = 0.04  # seconds
_LATENCY_SIGMAS = 2.5  # a latency that is nearer to the guess is not told from it
_YAW, _LATENCY = 0, 1  # their places


@dataclass(frozen=True, repr=False)
class VelocityFit:
    """`std` is that of white noise which would add up to as much error as is left over."""

    yaw: float
    latency: float
    std: float
    lasting_std: float  # and this that of an error that lasts, if there is a `correlation_time`
    correlation_time: float
    undetermined: list[str]
    follows: bool


def fit_velocity(reference: Path, velocities: Path, guess: float) -> VelocityFit | None:
    """Give None if the tracks hardly overlap."""
    stretch = max(min(_STRETCH, float(np.ptp(reference.times)) / _MIN_STRETCHES), reference.gap)
    starts = reference.times[:: 1 + len(reference) // _MAX_PAIRS]
    end_places = np.searchsorted(reference.times, starts + stretch - _ROUNDING)
    ends = reference.times[end_places.clip(0, len(reference) - 1)]
    kept = (
        (np.abs(ends - starts - stretch) < stretch / 2)
        & velocities.covers(starts + guess)
        & velocities.covers(ends + guess)
    )
    if np.count_nonzero(kept) < MIN_PAIRS:
        return None
    starts, ends = starts[kept], ends[kept]
    axes = [0, 1] if velocities.is_planar or reference.is_planar else [0, 1, 2]
    moved = reference.at(ends) - reference.at(starts)
    sums = cumulative_trapezoid(velocities.points, velocities.times, axis=0, initial=0)

    def added_up(latency: float) -> Matrix:
        return velocities.at(ends + latency, sums) - velocities.at(starts + latency, sums)

    def residuals(values: Matrix) -> Matrix:
        turn = Rotation.from_rotvec([0, 0, values[_YAW]])
        errors: Matrix = moved - turn.apply(added_up(values[_LATENCY]))
        return errors[:, axes]

    start = np.array([best_yaw(moved, added_up(guess)), guess])
    solution = solve(residuals, start, [_YAW, _LATENCY], _LATENCY)
    undetermined = []
    if solution.stds[_LATENCY] > _DETERMINED_LATENCY:
        undetermined.append("latency")
    latency_error = _LATENCY_SIGMAS * solution.stds[_LATENCY]
    if "latency" in undetermined or abs(solution.values[_LATENCY] - guess) < latency_error:
        solution = solve(residuals, start, [_YAW])
    if solution.stds[_YAW] > _DETERMINED_YAW:
        undetermined.append("yaw")
    unseen = held_out(residuals, solution, _LATENCY)
    left = spread(unseen)
    lasts_for = correlation_time(starts, unseen)
    return VelocityFit(
        yaw=float(solution.values[_YAW]),
        latency=float(solution.values[_LATENCY]),
        std=max(float(left.max() / np.sqrt(stretch * velocities.gap)), _LEAST_STD),
        lasting_std=max(float(left.max() / stretch), _LEAST_STD),
        correlation_time=lasts_for if lasts_for > stretch else 0.0,  # stretches overlap
        undetermined=undetermined,
        follows=bool(np.linalg.norm(left) < _SAME * np.linalg.norm(spread(moved[:, axes]))),
    )
