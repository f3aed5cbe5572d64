"""Fit a track of velocities, or an anchor's ranges, to a track of positions."""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from privkf_ros.estimation.models import Matrix
from privkf_ros.replay.drafting.least_squares import solve, spread
from privkf_ros.replay.drafting.paths import Path
from privkf_ros.replay.drafting.pose_fit import MIN_PAIRS

# Velocities are compared by the way that they add up to in this many seconds.
_STRETCH = 2.0
_MIN_STRETCHES = 5  # a short track gets shorter stretches
_ROUNDING = 1e-6  # seconds
_MAX_PAIRS = 2000
_SAME = 0.5  # the same vehicle leaves less than this share of its motion unexplained
_LEAST_VELOCITY_STD = 0.005  # m/s
# The motion determines a parameter if its std is below these.
_DETERMINED_YAW = 0.1  # radians
_DETERMINED_LATENCY = 0.04  # seconds
_DETERMINED_ANCHOR = 0.15  # metres
_LATENCY_SIGMAS = 2.5  # a latency that is nearer to the guess is not told from it
_START_HEIGHT = 0.4  # of an anchor above or below the path, as a share of its range
_RIVAL_WITHIN = 1.02  # times the best fit's error: such a mirror image is not ruled out


@dataclass(frozen=True, repr=False)
class VelocityFit:
    """`std` is that of white noise which would add up to as much error as is left over."""

    yaw: float
    latency: float
    std: float
    undetermined: list[str]
    follows: bool


@dataclass(frozen=True, repr=False)
class AnchorFit:
    """`uncertainty` is the largest standard deviation of the four numbers."""

    anchor: Matrix
    offset: float
    std: float
    uncertainty: float
    follows: bool

    @property
    def is_determined(self) -> bool:
        return self.uncertainty < _DETERMINED_ANCHOR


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
        errors: Matrix = moved - Rotation.from_rotvec([0, 0, values[0]]).apply(added_up(values[1]))
        return errors[:, axes]

    own = added_up(guess)
    yaw = np.angle(np.vdot(own[:, 0] + 1j * own[:, 1], moved[:, 0] + 1j * moved[:, 1]))
    start = np.array([yaw, guess])
    solution = solve(residuals, start, [0, 1], latency=1)
    undetermined = []
    if solution.stds[1] > _DETERMINED_LATENCY:
        undetermined.append("latency")
    is_near_guess = abs(solution.values[1] - guess) < _LATENCY_SIGMAS * solution.stds[1]
    if "latency" in undetermined or is_near_guess:
        solution = solve(residuals, start, [0])
    if solution.stds[0] > _DETERMINED_YAW:
        undetermined.append("yaw")
    left = spread(solution.residuals)
    return VelocityFit(
        yaw=float(solution.values[0]),
        latency=float(solution.values[1]),
        std=max(float(left.max() / np.sqrt(stretch * velocities.gap)), _LEAST_VELOCITY_STD),
        undetermined=undetermined,
        follows=bool(np.linalg.norm(left) < _SAME * np.linalg.norm(spread(moved[:, axes]))),
    )


def fit_anchor(reference: Path, ranges: Path) -> AnchorFit | None:
    """Give None if the tracks hardly overlap."""
    ranges = ranges.part(reference.covers(ranges.times))
    if len(ranges) < 2 * MIN_PAIRS:
        return None
    ranges = ranges.part(slice(None, None, 1 + len(ranges) // _MAX_PAIRS))
    points = reference.at(ranges.times)
    measured = ranges.points[:, 0]

    def residuals(values: Matrix) -> Matrix:
        errors: Matrix = measured - values[3] - np.linalg.norm(points - values[:3], axis=1)
        return errors[:, None]

    # A flat path fits an anchor's mirror image as well, so start above it and below it.
    centre = points.mean(axis=0)
    usual = float(np.median(measured))
    slope = np.linalg.lstsq(points[:, :2] - centre[:2], usual - measured, rcond=None)[0].clip(-1, 1)
    starts = (
        np.array([*centre + usual * np.append(slope, side), 0])
        for side in (_START_HEIGHT, -_START_HEIGHT)
    )
    best, mirror = sorted(
        (solve(residuals, start, range(4)) for start in starts),
        key=lambda s: spread(s.residuals)[0],
    )
    std = float(spread(best.residuals)[0])
    is_rival = spread(mirror.residuals)[0] < _RIVAL_WITHIN * std
    apart = np.abs(best.values - mirror.values).max() / 2 if is_rival else 0.0
    return AnchorFit(
        best.values[:3],
        float(best.values[3]),
        std,
        float(max(best.stds.max(), apart)),
        follows=bool(std < _SAME * measured.std()),
    )
