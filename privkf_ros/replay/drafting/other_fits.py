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
_SAME = 0.5
_LEAST_VELOCITY_STD = 0.005
_SETTLED_YAW, _SETTLED_LATENCY, _SETTLED_ANCHOR = 0.1, 0.04, 0.15


@dataclass(frozen=True, repr=False)
class VelocityFit:
    """`std` is that of white noise which would add up to as much error as is left over."""

    yaw: float
    latency: float
    std: float
    unsettled: list[str]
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
    def is_settled(self) -> bool:
        return self.uncertainty < _SETTLED_ANCHOR


def fit_velocity(reference: Path, velocities: Path, guess: float) -> VelocityFit | None:
    """Give None if the tracks hardly overlap."""
    stretch = max(min(_STRETCH, float(np.ptp(reference.times)) / 5), reference.gap)
    starts = reference.times[:: 1 + len(reference) // 2000]
    ends = reference.times[
        np.searchsorted(reference.times, starts + stretch - 1e-6).clip(0, len(reference) - 1)
    ]
    kept = (
        (np.abs(ends - starts - stretch) < stretch / 2)
        & velocities.covers(starts + guess)
        & velocities.covers(ends + guess)
    )
    if kept.sum() < MIN_PAIRS:
        return None
    starts, ends = starts[kept], ends[kept]
    axes = [0, 1] if velocities.is_level or reference.is_level else [0, 1, 2]
    moved = reference.at(ends) - reference.at(starts)
    sums = cumulative_trapezoid(velocities.points, velocities.times, axis=0, initial=0)

    def added_up(latency: float) -> Matrix:
        return velocities.at(ends + latency, sums) - velocities.at(starts + latency, sums)

    def residuals(values: Matrix) -> Matrix:
        errors: Matrix = moved - Rotation.from_rotvec([0, 0, values[0]]).apply(added_up(values[1]))
        return errors[:, axes]

    own = added_up(guess)
    start = np.array(
        [np.angle(np.vdot(own[:, 0] + 1j * own[:, 1], moved[:, 0] + 1j * moved[:, 1])), guess]
    )
    solution, unsettled = solve(residuals, start, [0, 1], latency=1), []
    if (
        solution.stds[1] > _SETTLED_LATENCY
        or abs(solution.values[1] - guess) < 2.5 * solution.stds[1]
    ):
        unsettled += ["latency"] * bool(solution.stds[1] > _SETTLED_LATENCY)
        solution = solve(residuals, start, [0])
    unsettled += ["yaw"] * bool(solution.stds[0] > _SETTLED_YAW)
    left = spread(solution.residuals)
    return VelocityFit(
        yaw=float(solution.values[0]),
        latency=float(solution.values[1]),
        std=max(float(left.max() / np.sqrt(stretch * velocities.gap)), _LEAST_VELOCITY_STD),
        unsettled=unsettled,
        follows=bool(np.linalg.norm(left) < _SAME * np.linalg.norm(spread(moved[:, axes]))),
    )


def fit_anchor(reference: Path, ranges: Path) -> AnchorFit | None:
    """Give None if the tracks hardly overlap."""
    ranges = ranges.part(reference.covers(ranges.times))
    if len(ranges) < 2 * MIN_PAIRS:
        return None
    ranges = ranges.part(slice(None, None, 1 + len(ranges) // 2000))
    points, measured = reference.at(ranges.times), ranges.points[:, 0]

    def residuals(values: Matrix) -> Matrix:
        errors: Matrix = measured - values[3] - np.linalg.norm(points - values[:3], axis=1)
        return errors[:, None]

    # A flat path fits an anchor's mirror image as well, so start above it and below it.
    centre, usual = points.mean(axis=0), float(np.median(measured))
    slope = np.linalg.lstsq(points[:, :2] - centre[:2], usual - measured, rcond=None)[0].clip(-1, 1)
    starts = (np.array([*centre + usual * np.append(slope, side), 0]) for side in (0.4, -0.4))
    best, mirror = sorted(
        (solve(residuals, start, range(4)) for start in starts),
        key=lambda s: spread(s.residuals)[0],
    )
    std = float(spread(best.residuals)[0])
    is_rival = spread(mirror.residuals)[0] < 1.02 * std
    apart = np.abs(best.values - mirror.values).max() / 2 * is_rival
    return AnchorFit(
        best.values[:3],
        float(best.values[3]),
        std,
        float(max(best.stds.max(), apart)),
        follows=bool(std < _SAME * measured.std()),
    )
