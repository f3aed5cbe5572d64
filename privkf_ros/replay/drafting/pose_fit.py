"""Fit one track of positions to another: its transform, its latency and its mount."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from privkf_ros.estimation.models import Matrix
from privkf_ros.replay.drafting.least_squares import (
    LATENCY_STEP,
    Solution,
    correlation_time,
    held_out,
    solve,
    spread,
)
from privkf_ros.replay.drafting.paths import MIN_PAIRS, Path
from privkf_ros.replay.rigid_fit import best_turn

_MAX_PAIRS = 3000
_LAGS = np.arange(-1.5, 1.51, 0.05)  # seconds, which the coarse search tries
_MIN_LAG_GAIN = 0.01  # in the log of the error, for a longer lag to win
_EDGE = 1.2 * LATENCY_STEP  # seconds that pairs keep from a track's ends and gaps
# The places of the parameters.
TILT, YAW, SHIFT, LATENCY, MOUNT = (0, 1), (2,), (3, 4, 5), (6,), (7, 8, 9)
_PARAMETERS = 10
HORIZONTAL = [0, 1]
_TURNS: dict[tuple[int, ...], list[tuple[int, ...]]] = {(0, 1, 2): [TILT, YAW], (0, 1): [YAW]}
# The motion determines a parameter if it is known to these radians, seconds or metres.
_DETERMINED = {
    MOUNT: ("mount", 0.05),
    LATENCY: ("latency", 0.04),
    TILT: ("tilt", 0.05),
    YAW: ("yaw", 0.1),
}
# A parameter differs from zero if it is beyond both.
_SIGMAS = 3.5
_NEGLIGIBLE = 0.002  # radians, seconds or metres
# One that is known only to this many times its limit is kept, if it is further from zero.
_ROUGH = 3
_ROUGH_SIGMAS = 1.5 * _SIGMAS
# A std is raised until this quantile of the errors lies within that many of it.
_TAIL_QUANTILE, _TAIL_SIGMAS = 0.99, 4
# The same vehicle leaves less than this share of its motion unexplained.
_SAME = 0.35
_WINDOWS = 8
_SHORTEST_WINDOW = 3.0  # seconds
_MIN_DRIFT = 0.02  # metres
# A height is useless if it follows less than this share of the reference's, beyond doubt.
_LEAST_SLOPE = 0.5
# Radians by which two attitudes of one rigid body may wander against each other.
_RIGID = 0.25
_TURNING_PER_WANDER = 3  # the vehicle must turn this many times as far
_WANDER_QUANTILE = 0.9
_MIN_MOUNT_ANGLE = 0.02  # radians
_LEAST_SWING = 0.1  # radians, of an axis along which a mount is to show


@dataclass(frozen=True, repr=False)
class PoseFit:
    """reference(t - latency) = rotation (point - attitude arm) + translation."""

    rotation: Rotation
    translation: Matrix
    latency: float
    arm: Matrix  # along the sensor's own axes
    mount_rotation: Rotation
    axes: list[int]  # that were fitted
    stds: Matrix  # on each, of the error in data that the fit had not seen
    correlation_time: float
    undetermined: list[str]
    follows: bool  # the reference's vehicle, over the whole recording
    drifts: bool  # it follows far better over short stretches
    ignores_height: bool

    @property
    def left(self) -> float:
        return float(np.linalg.norm(self.stds))


class _Pairs:
    """The slower track's samples, each with the faster one's position at that time."""

    def __init__(self, reference: Path, other: Path, latency: float, axes: list[int]) -> None:
        self._reference = reference
        self._other = other
        self._is_slower = other.gap >= reference.gap
        times = other.times - latency if self._is_slower else reference.times
        # At an end or a gap, a shift in time would seem to change the track's shape.
        for step in (0.0, -_EDGE, _EDGE):
            theirs, own = (step, 0.0) if self._is_slower else (0.0, step)
            times = times[reference.covers(times + theirs) & other.covers(times + latency + own)]
        self.times = times[:: 1 + len(times) // _MAX_PAIRS]
        if self._is_slower:
            self.times = self.times + latency
        self.axes = axes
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
        """Give the parameters that only noise would determine, as nothing moves along them."""
        theirs, _ = self.points(values[LATENCY[0]])
        horizontal_motion = np.hypot(*theirs.std(axis=0)[:2])
        horizontal_error = np.hypot(*spread(self.residuals(values))[:2])
        unseen = list(YAW) if horizontal_motion / horizontal_error < 2 else []
        swings = np.linalg.norm(self._turns.reshape(-1, 3, 3).std(axis=0), axis=0)
        return unseen + [MOUNT[axis] for axis in np.flatnonzero(swings < _LEAST_SWING)]

    def residuals(self, values: Matrix) -> Matrix:
        theirs, own = self.points(values[LATENCY[0]], values[list(MOUNT)])
        errors: Matrix = theirs - _rotation(values).apply(own) - values[list(SHIFT)]
        return np.where(np.isin(range(3), self.axes), errors, 0)


def fit_pose(
    reference: Path, other: Path, guess: float, axes: list[int], *, shares_frame: bool
) -> PoseFit | None:
    """`guess` is a latency that the clocks suggest. Gives None if the tracks hardly overlap.

    Without both horizontal `axes`, nothing is turned.
    """
    turns = _TURNS.get(tuple(axes), [])
    lags = [0.0] if shares_frame else sorted(_LAGS, key=abs)
    start = _coarse(reference, other, axes, turns, sorted({0.0, guess}), lags)
    if start is None:
        return None
    pairs = _Pairs(reference, other, start[LATENCY[0]], axes)
    groups: list[tuple[int, ...]] = [MOUNT] if other.has_attitude and turns else []
    if shares_frame:
        solution, undetermined = _simplest(pairs, np.zeros(_PARAMETERS), groups, (), guess)
    else:
        solution, undetermined = _simplest(pairs, start, [*groups, LATENCY, *turns], SHIFT, guess)
    values, seen = solution.values, _stds(solution.residuals)
    unseen = held_out(pairs.residuals, solution, LATENCY[0])[:, axes]
    lasts_for = correlation_time(pairs.times, unseen)
    theirs, own = pairs.points(values[LATENCY[0]], values[list(MOUNT)])
    error_in_windows = _left_in_windows(pairs.times, theirs, own)
    return PoseFit(
        _rotation(values),
        values[list(SHIFT)],
        float(values[LATENCY[0]]),
        values[list(MOUNT)],
        _mount_rotation(reference, other, pairs, values) if turns else Rotation.identity(),
        axes,
        _stds(unseen),
        lasts_for,
        _in_words(undetermined),
        follows=any(
            np.linalg.norm(seen[each]) < _SAME * np.linalg.norm(theirs.std(axis=0)[each])
            for each in ([HORIZONTAL, axes] if turns else [axes])
        ),
        drifts=float(np.hypot(*seen[:2])) > max(2 * error_in_windows, _MIN_DRIFT),
        ignores_height=len(axes) == 3
        and _ignores(pairs.times, theirs[:, 2], _rotation(values).apply(own)[:, 2]),
    )


def _stds(residuals: Matrix) -> Matrix:
    """A long tail raises them, as it would else be taken for a fault."""
    tail = np.quantile(np.abs(residuals), _TAIL_QUANTILE, axis=0)
    stds: Matrix = np.maximum(spread(residuals), tail / _TAIL_SIGMAS)
    return stds


def _ignores(times: Matrix, theirs: Matrix, own: Matrix) -> bool:
    """Tell whether a coordinate fails to rise and fall with the reference's."""
    theirs, own = theirs - theirs.mean(), own - own.mean()
    if not theirs.any():
        return False
    slope = own @ theirs / (theirs @ theirs)
    errors = (own - slope * theirs)[:, None]
    samples = float(np.ptp(times)) / max(2 * correlation_time(times, errors), np.diff(times).mean())
    doubt = errors.std() / theirs.std() / np.sqrt(samples)
    return bool(slope < min(_LEAST_SLOPE, 1 - _SIGMAS * doubt))


def _simplest(
    pairs: _Pairs,
    start: Matrix,
    groups: Sequence[tuple[int, ...]],
    always: tuple[int, ...],
    guess: float,
) -> tuple[Solution, list[str]]:
    """Hold each parameter at zero that the motion does not determine, or that hardly differs."""
    unseen = pairs.unseen(start)
    values = start.copy()
    free = [*always, *(place for group in groups for place in group if place not in unseen)]
    values[unseen] = 0
    solution = _solved(pairs, values, free)
    undetermined = []
    for group in groups:
        name, limit = _DETERMINED[group]
        # A vehicle that only turns about z determines two of a mount's three numbers.
        parts = [[place] for place in reversed(group)] if group == MOUNT else [list(group)]
        for part in parts:
            sizes = np.abs(solution.values[part])
            stds = solution.stds[part]
            is_determined = part[0] in free and stds.max() < limit
            if is_determined and (sizes > np.maximum(_SIGMAS * stds, _NEGLIGIBLE)).any():
                continue
            is_rough = limit <= stds.max() < _ROUGH * limit
            is_far_from_zero = (sizes > _ROUGH_SIGMAS * stds).any()
            if group != TILT and is_rough and is_far_from_zero:
                undetermined.append(f"{name}, but roughly")
                continue
            if not is_determined:
                undetermined.append(
                    f"mount {'xyz'[part[0] - MOUNT[0]]}" if group == MOUNT else name
                )
            free = [place for place in free if place not in part]
            values = solution.values.copy()
            values[part] = guess if group == LATENCY and not is_determined else 0
            if (
                group == TILT and not is_determined and YAW[0] in free
            ):  # along a line, its slope shows
                values[:3] = _turn(*pairs.points(values[LATENCY[0]]), may_tilt=True)
            solution = _solved(pairs, values, free)
    return solution, undetermined


def _solved(pairs: _Pairs, values: Matrix, free: list[int]) -> Solution:
    if not free:
        return Solution(values, values * 0, pairs.residuals(values))
    return solve(pairs.residuals, _realigned(pairs, values, free), free, LATENCY[0])


def _in_words(undetermined: list[str]) -> list[str]:
    axes = sorted(name[-1] for name in undetermined if name[:-1] == "mount ")
    words = sorted({name for name in undetermined if name[:-1] != "mount "})
    if len(axes) == len(MOUNT):
        words.append("mount")
    elif axes:
        words.append(f"mount along {' and '.join(axes)}")
    return words


def _realigned(pairs: _Pairs, values: Matrix, free: list[int]) -> Matrix:
    """Start from the best turn and shift for the parameters as they are now."""
    if SHIFT[0] in free:
        theirs, own = pairs.points(values[LATENCY[0]], values[list(MOUNT)])
        if YAW[0] in free and (TILT[0] in free or not values[:2].any()):
            values[:3] = _turn(theirs, own, may_tilt=TILT[0] in free)
        values[list(SHIFT)] = np.median(theirs - _rotation(values).apply(own), axis=0)
    return values


def _coarse(
    reference: Path,
    other: Path,
    axes: list[int],
    turns: Sequence[tuple[int, ...]],
    guesses: list[float],
    lags: list[float],
) -> Matrix | None:
    free = [*SHIFT, *itertools.chain(*turns)]
    best: Matrix | None = None
    best_cost = np.inf
    for guess in guesses:
        pairs = _Pairs(reference, other, guess, axes)
        if len(pairs.times) < MIN_PAIRS:
            continue
        for lag in lags:
            values: Matrix = np.zeros(_PARAMETERS)
            values[LATENCY[0]] = round(guess + lag, 6)
            values = _realigned(pairs, values, free)
            cost = float(np.log(spread(pairs.residuals(values))[pairs.axes]).sum())
            if best is None or cost < best_cost - _MIN_LAG_GAIN:
                best = values
                best_cost = cost
    if best is None or len(_Pairs(reference, other, best[LATENCY[0]], axes).times) < MIN_PAIRS:
        return None
    return best


def _turn(theirs: Matrix, own: Matrix, *, may_tilt: bool) -> Matrix:
    """Give roll, pitch and yaw."""
    return rpy(Rotation.from_matrix(best_turn(theirs, own, may_tilt=may_tilt)))


def rpy(rotation: Rotation) -> Matrix:
    """Give the angles as a deployment file has them."""
    matrix = rotation.as_matrix()
    yaw = np.arctan2(matrix[1, 0], matrix[0, 0])
    rest = Rotation.from_rotvec([0, 0, -yaw]).as_matrix() @ matrix
    return np.array([np.arctan2(-rest[1, 2], rest[1, 1]), np.arctan2(-rest[2, 0], rest[0, 0]), yaw])


def _rotation(values: Matrix) -> Rotation:
    return Rotation.from_euler("xyz", values[:3])


def _left_in_windows(times: Matrix, theirs: Matrix, own: Matrix) -> float:
    """Give the horizontal error that is left if each stretch gets a transform of its own."""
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
    # A vehicle that never turns fits a made-up attitude too.
    is_rigid = _wander(between) < min(_RIGID, _wander(nearest[0]) / _TURNING_PER_WANDER)
    return mean if is_rigid and mean.magnitude() > _MIN_MOUNT_ANGLE else Rotation.identity()


def _wander(attitudes: Rotation) -> float:
    """Give the radians from their mean within which most of the attitudes lie."""
    return float(np.quantile((attitudes.mean().inv() * attitudes).magnitude(), _WANDER_QUANTILE))
