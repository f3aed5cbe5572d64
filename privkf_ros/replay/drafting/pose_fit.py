"""Fit one track of positions to another: its transform, its latency and its mount."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from privkf_ros.estimation.models import Matrix
from privkf_ros.replay.drafting.least_squares import LATENCY_STEP, Solution, solve, spread
from privkf_ros.replay.drafting.paths import Path

MIN_PAIRS = 8
_MAX_PAIRS = 3000
_LAGS = np.arange(-1.5, 1.51, 0.05)
# The places of the parameters.
TILT, YAW, SHIFT, LATENCY, MOUNT = (0, 1), (2,), (3, 4, 5), (6,), (7, 8, 9)
# The motion settles a parameter if it is known to these radians, seconds or metres.
_SETTLED = {
    MOUNT: ("mount", 0.05),
    LATENCY: ("latency", 0.04),
    TILT: ("tilt", 0.05),
    YAW: ("yaw", 0.1),
}
_SIGMAS, _NEGLIGIBLE = 3.5, 0.002
# The same vehicle leaves less than this share of its motion unexplained.
_SAME = 0.35
_WINDOWS, _SHORTEST_WINDOW = 8, 3.0
# Radians by which two attitudes of one rigid body may wander against each other.
_RIGID = 0.25
_LEAST_SWING = 0.1  # radians, of an axis along which a mount is to show


@dataclass(frozen=True, repr=False)
class PoseFit:
    """reference(t - latency) = rotation (point - attitude arm) + translation."""

    rotation: Rotation
    translation: Matrix
    latency: float
    arm: Matrix  # along the sensor's own axes
    mount_rotation: Rotation
    stds: Matrix  # of what is left over, on each axis
    left: float  # and in all, on those that both tracks have
    unsettled: list[str]
    follows: bool  # the reference's vehicle, over the whole recording
    drifts: bool  # it follows far better over short stretches
    is_mirrored: bool  # its z runs the other way


class _Pairs:
    """The slower track's samples, each with the faster one's position at that time."""

    def __init__(self, reference: Path, other: Path, latency: float) -> None:
        self._reference, self._other = reference, other
        self._is_slower = other.gap >= reference.gap
        times = other.times - latency if self._is_slower else reference.times
        # At an end or a gap, a shift in time would seem to change the track's shape.
        for step in (0.0, -1.2 * LATENCY_STEP, 1.2 * LATENCY_STEP):
            theirs, own = (step, 0.0) if self._is_slower else (0.0, step)
            times = times[reference.covers(times + theirs) & other.covers(times + latency + own)]
        self.times = times[:: 1 + len(times) // _MAX_PAIRS] + latency * self._is_slower
        self.axes = [0, 1] if reference.is_level or other.is_level else [0, 1, 2]
        self._turns: Matrix = np.zeros((len(other), 9))
        if other.has_attitude:
            known = other.part(np.isfinite(other.attitudes[:, 0]))
            turns = Rotation.from_quat(known.attitudes).as_matrix().reshape(-1, 9)
            self._turns = known.at(other.times, turns)

    def both_times(self, latency: float) -> tuple[Matrix, Matrix]:
        own = self.times if self._is_slower else self.times + latency
        return own - latency, own

    def points(self, latency: float, arm: Matrix | None = None) -> tuple[Matrix, Matrix]:
        theirs, own = self.both_times(latency)
        points = self._other.at(own)
        if arm is not None and arm.any():
            points = points - self._other.at(own, self._turns).reshape(-1, 3, 3) @ arm
        return self._reference.at(theirs), points

    def unseen(self, values: Matrix) -> list[int]:
        """Give the parameters that only noise would settle, as nothing moves along them."""
        theirs, _ = self.points(values[LATENCY[0]])
        level = np.hypot(*theirs.std(axis=0)[:2]) / np.hypot(*spread(self.residuals(values))[:2])
        swings = np.linalg.norm(self._turns.reshape(-1, 3, 3).std(axis=0), axis=0)
        return [
            *YAW * bool(level < 2),
            *(MOUNT[axis] for axis in np.flatnonzero(swings < _LEAST_SWING)),
        ]

    def residuals(self, values: Matrix) -> Matrix:
        theirs, own = self.points(values[LATENCY[0]], values[list(MOUNT)])
        errors: Matrix = theirs - _rotation(values).apply(own) - values[list(SHIFT)]
        return errors


def fit_pose(reference: Path, other: Path, guess: float, *, shares_frame: bool) -> PoseFit | None:
    """`guess` is a latency that the clocks suggest. Gives None if the tracks hardly overlap."""
    start = _coarse(
        reference, other, sorted({0.0, guess}), [0.0] if shares_frame else sorted(_LAGS, key=abs)
    )
    if start is None:
        return None
    pairs = _Pairs(reference, other, start[LATENCY[0]])
    groups = [MOUNT] * other.has_attitude + [LATENCY] + [TILT] * (not other.is_level) + [YAW]
    if shares_frame:
        groups, start = groups[: other.has_attitude], np.zeros(10)
    solution, unsettled = _simplest(pairs, start, groups, SHIFT * (not shares_frame), guess)
    values, stds = solution.values, spread(solution.residuals)
    # A long tail would else be taken for a fault.
    stds = np.maximum(stds, np.quantile(np.abs(solution.residuals), 0.99, axis=0) / 4)
    theirs, own = pairs.points(values[LATENCY[0]], values[list(MOUNT)])
    level, local = float(np.hypot(*stds[:2])), _left_in_windows(pairs.times, theirs, own)
    return PoseFit(
        _rotation(values),
        values[list(SHIFT)],
        float(values[LATENCY[0]]),
        values[list(MOUNT)],
        _mount_rotation(reference, other, pairs, values),
        stds,
        float(np.linalg.norm(stds[pairs.axes])),
        _in_words(unsettled),
        follows=any(
            np.linalg.norm(stds[axes]) < _SAME * np.linalg.norm(theirs.std(axis=0)[axes])
            for axes in ([0, 1], pairs.axes)
        ),
        drifts=level > max(2 * local, 0.02),
        is_mirrored=bool(
            stds[2] > 1.5 * theirs[:, 2].std() > 3 * level / 2
            and np.cov(theirs[:, 2], _rotation(values).apply(own)[:, 2])[0, 1] < 0
        ),
    )


def _simplest(
    pairs: _Pairs,
    start: Matrix,
    groups: Sequence[tuple[int, ...]],
    always: tuple[int, ...],
    guess: float,
) -> tuple[Solution, list[str]]:
    """Hold each parameter at zero that the motion does not settle, or that hardly differs."""
    unseen, values = pairs.unseen(start), start.copy()
    free = [*always, *(place for group in groups for place in group if place not in unseen)]
    values[unseen] = 0
    solution, unsettled = _solved(pairs, values, free), []
    for group in groups:
        name, limit = _SETTLED[group]
        # A vehicle that only turns about z settles two of a mount's three numbers.
        for part in [[place] for place in reversed(group)] if group == MOUNT else [list(group)]:
            sizes, stds = np.abs(solution.values[part]), solution.stds[part]
            is_settled = part[0] in free and stds.max() < limit
            if is_settled and (sizes > np.maximum(_SIGMAS * stds, _NEGLIGIBLE)).any():
                continue
            if (
                group != TILT
                and limit <= stds.max() < 3 * limit
                and (sizes > 1.5 * _SIGMAS * stds).any()
            ):
                unsettled.append(f"{name}, but roughly")  # far from zero for all that
                continue
            if not is_settled:
                unsettled.append(f"mount {'xyz'[part[0] - MOUNT[0]]}" if group == MOUNT else name)
            free, values = [place for place in free if place not in part], solution.values.copy()
            values[part] = guess if group == LATENCY and not is_settled else 0
            if group == TILT and not is_settled and YAW[0] in free:  # along a line, its slope shows
                values[:3] = _turn(*pairs.points(values[LATENCY[0]]), may_tilt=True)
            solution = _solved(pairs, values, free)
    return solution, unsettled


def _solved(pairs: _Pairs, values: Matrix, free: list[int]) -> Solution:
    if not free:
        return Solution(values, values * 0, pairs.residuals(values))
    return solve(pairs.residuals, _realigned(pairs, values, free), free, *LATENCY)


def _in_words(unsettled: list[str]) -> list[str]:
    axes = sorted(name[-1] for name in unsettled if name[:-1] == "mount ")
    others = {name for name in unsettled if name[:-1] != "mount "}
    return sorted(others) + ["mount" + f" along {' and '.join(axes)}" * (len(axes) < 3)] * bool(
        axes
    )


def _realigned(pairs: _Pairs, values: Matrix, free: list[int]) -> Matrix:
    """Start from the best turn and shift for the parameters as they are now."""
    if SHIFT[0] in free:
        theirs, own = pairs.points(values[LATENCY[0]], values[list(MOUNT)])
        if YAW[0] in free and (TILT[0] in free or not values[:2].any()):
            values[:3] = _turn(theirs, own, may_tilt=TILT[0] in free)
        values[list(SHIFT)] = np.median(theirs - _rotation(values).apply(own), axis=0)
    return values


def _coarse(reference: Path, other: Path, guesses: list[float], lags: list[float]) -> Matrix | None:
    best: tuple[float, Matrix] | None = None
    for guess in guesses:
        pairs = _Pairs(reference, other, guess)
        if len(pairs.times) < MIN_PAIRS:
            continue
        free = [*SHIFT, *YAW, *TILT * (not other.is_level)]
        for lag in lags:
            values: Matrix = np.zeros(10)
            values[LATENCY[0]] = round(guess + lag, 6)
            values = _realigned(pairs, values, free)
            cost = float(np.log(spread(pairs.residuals(values))[pairs.axes]).sum())
            if best is None or cost < best[0] - 0.01:
                best = cost, values
    is_enough = best and len(_Pairs(reference, other, best[1][LATENCY[0]]).times) >= MIN_PAIRS
    return best[1] if best and is_enough else None


def _turn(theirs: Matrix, own: Matrix, *, may_tilt: bool) -> Matrix:
    """Give roll, pitch and yaw. A tilt must earn its place: a flat path also fits upside down."""
    theirs, own = theirs - theirs.mean(axis=0), own - own.mean(axis=0)
    yaw = np.angle(np.vdot(own[:, 0] + 1j * own[:, 1], theirs[:, 0] + 1j * theirs[:, 1]))
    angles = [np.array([0, 0, yaw])]
    if may_tilt:
        products = theirs.T @ own
        upright = np.diag(
            [0, 0, 1e-3 * np.abs(products).max()]
        )  # decides what the motion leaves open
        left, _, right = np.linalg.svd(products + upright)
        turn = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
        angles.append(rpy(Rotation.from_matrix(turn)))
    costs = [np.square(theirs - _rotation(each).apply(own)).sum() for each in angles]
    return angles[-1] if costs[-1] < 0.8 * costs[0] - 1e-9 else angles[0]


def rpy(rotation: Rotation) -> Matrix:
    """Give the angles as a deployment file has them."""
    matrix = rotation.as_matrix()
    yaw = np.arctan2(matrix[1, 0], matrix[0, 0])
    rest = Rotation.from_rotvec([0, 0, -yaw]).as_matrix() @ matrix
    return np.array([np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0]), yaw])


def _rotation(values: Matrix) -> Rotation:
    return Rotation.from_euler("xyz", values[:3])


def _left_in_windows(times: Matrix, theirs: Matrix, own: Matrix) -> float:
    """Give the level error that is left if each stretch gets a transform of its own."""
    count = int(min(_WINDOWS, float(np.ptp(times)) / _SHORTEST_WINDOW, len(times) / MIN_PAIRS))
    errors = []
    for part in np.array_split(np.arange(len(times)), max(count, 1)):
        moved = _rotation(_turn(theirs[part], own[part], may_tilt=False)).apply(own[part])
        errors.append(theirs[part] - moved - (theirs[part] - moved).mean(axis=0))
    return float(np.hypot(*spread(np.concatenate(errors))[:2])) if count > 1 else np.inf


def _mount_rotation(reference: Path, other: Path, pairs: _Pairs, values: Matrix) -> Rotation:
    """Give the sensor's attitude on the vehicle, if the two attitudes turn as one."""
    if not (reference.has_attitude and other.has_attitude):
        return Rotation.identity()
    nearest = []
    for path, times in zip((reference, other), pairs.both_times(values[LATENCY[0]]), strict=True):
        known = path.part(np.isfinite(path.attitudes[:, 0]))
        places = np.interp(times, known.times, np.arange(len(known))).round().astype(int)
        nearest.append(Rotation.from_quat(known.attitudes[places]))
    between = nearest[0].inv() * _rotation(values) * nearest[1]
    mean = between.mean()
    wander, turning = (
        np.quantile((each.mean().inv() * each).magnitude(), 0.9) for each in (between, nearest[0])
    )
    # A vehicle that never turns fits a made-up attitude too.
    is_rigid = wander < min(_RIGID, turning / 3)
    return mean if is_rigid and mean.magnitude() > 0.02 else Rotation.identity()
