"""Find from the motion how far apart the clocks of two tracks are.

At the right offset, one track's motion is a linear function of the other's: a velocity is turned,
a speed is the same, and a squared range changes as |p|^2 - 2 a'p does. So each offset is rated by
the share of the motion that a linear fit leaves over.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from privkf_ros.deployment.settings import POSITION, RANGE
from privkf_ros.estimation.models import Matrix

# Seconds. A smaller offset may as well be a sensor's latency, and is left to `latency`.
LARGEST_LATENCY = 1.0
_FINEST_STEP, _MAX_STEPS = 0.05, 20_000
_LEAST_WINDOW = 1.0  # seconds over which a motion is taken
_LONGEST_GAP = 3  # windows; nothing is made up across a longer one
_TAME_QUANTILE = 0.98  # of the motion, which cuts jumps down
# A value is wild if it is so many usual steps from the median of so many on each side.
_WILD_STEPS, _NEIGHBOURS, _USUAL_QUANTILE = 4, 4, 0.9
_LEAST_OVERLAP = 0.5  # of the shorter track
_LEAST_WINDOWS = 4
_MOST_LEFT = 0.5  # of the motion's variance
# An offset rivals the best one if it leaves no more than this many times as much, plus this.
_RIVAL_FACTOR, _RIVAL_MARGIN = 1.5, 0.01
_RIDGE = 1e-9


class Series(NamedTuple):
    """A track's samples. Times are seconds, and increase."""

    measures: str
    times: Matrix
    values: Matrix


def clock_offset(reference: Series, other: Series) -> float | None:
    """Give what to add to the other's times; 0 if they fit as they are; None if unclear."""
    if min(len(reference.times), len(other.times)) <= _LEAST_WINDOWS:
        return None
    both = reference, other
    step = max(_FINEST_STEP, *(float(np.ptp(each.times)) / _MAX_STEPS for each in both))
    window = max(_LEAST_WINDOW, step, *(2 * float(np.median(np.diff(each.times))) for each in both))
    known, causes = _motion(reference, step, window, as_causes=True)
    measured, effects = _motion(other, step, window, as_causes=False)
    least = max(_LEAST_OVERLAP * min(known.sum(), measured.sum()), _LEAST_WINDOWS * window / step)
    left = _left_over(known, causes, measured, effects, least)
    offsets = reference.times[0] - other.times[0] + step * np.arange(1 - len(effects), len(causes))
    best = int(left.argmin())
    if left[best] > _MOST_LEFT:
        return None
    rivals = offsets[left <= _RIVAL_FACTOR * left[best] + _RIVAL_MARGIN]
    if np.abs(rivals - offsets[best]).max() > max(LARGEST_LATENCY, window):
        return None
    offset = float(offsets[best] + step * _vertex(left[max(best - 1, 0) : best + 2]))
    return offset if abs(offset) > LARGEST_LATENCY else 0.0


def _motion(track: Series, step: float, window: float, *, as_causes: bool) -> tuple[Matrix, Matrix]:
    """Give on a grid of times where the motion is known, as 1 or 0, and the motion."""
    times = np.arange(track.times[0], track.times[-1], step)

    values = _tamed(track.values)

    def at(shift: float) -> Matrix:
        columns = [np.interp(times + shift, track.times, each) for each in values.T]
        return np.column_stack(columns)

    before, after = at(-window / 2), at(window / 2)
    if track.measures == RANGE:
        motion = (after**2 - before**2)[:, :1]
    elif track.measures == POSITION:
        motion = after - before
    else:  # it may be along the vehicle's own axes
        motion = np.linalg.norm((before + 2 * at(0) + after) / 4, axis=1, keepdims=True)
    if as_causes:
        centre = values.mean(axis=0)
        squares = np.square(after - centre).sum(axis=1) - np.square(before - centre).sum(axis=1)
        motion = np.column_stack([motion, np.linalg.norm(motion, axis=1), squares])
    limits = np.quantile(np.abs(motion), _TAME_QUANTILE, axis=0)
    gaps = np.diff(track.times)[np.searchsorted(track.times, times, side="right") - 1]
    is_inside = (times[0] <= times - window / 2) & (times + window / 2 <= track.times[-1])
    known = np.where(is_inside & (gaps <= _LONGEST_GAP * window), 1.0, 0.0)
    return known, motion.clip(-limits, limits)


def _tamed(values: Matrix) -> Matrix:
    """Put the median of its neighbours in the place of each wild value."""
    padded = np.pad(values, [(_NEIGHBOURS, _NEIGHBOURS), (0, 0)], mode="edge")
    medians = np.median(sliding_window_view(padded, 2 * _NEIGHBOURS + 1, axis=0), axis=-1)
    usual_step = np.quantile(np.abs(np.diff(values, axis=0)), _USUAL_QUANTILE, axis=0)
    return np.where(np.abs(values - medians) > _WILD_STEPS * usual_step, medians, values)


def _left_over(
    known: Matrix, causes: Matrix, measured: Matrix, effects: Matrix, least: float
) -> Matrix:
    """Give for each shift the share of the effects' variance that the causes do not explain."""
    size = len(causes) + len(effects) - 1

    def summed(ours: Matrix, theirs: Matrix) -> Matrix:
        """Sum their product over the times that both cover, for every shift at once."""
        spectrum = np.fft.rfft(known * ours, size) * np.fft.rfft((measured * theirs)[::-1], size)
        return np.fft.irfft(spectrum, size)

    ones = np.ones(len(effects))
    columns = [np.ones(len(causes)), *(each / (each.std() or 1) for each in causes.T)]
    count = summed(columns[0], ones)
    gram = np.array([[summed(a * b, ones) for a in columns] for b in columns]).T
    cross = np.array([[summed(cause, each) for cause in columns] for each in effects.T]).T
    total = summed(columns[0], np.square(effects).sum(axis=1))
    variance = total - np.square(cross[:, 0]).sum(axis=1) / count.clip(1)
    usable = (count >= least) & (variance > _RIDGE * total.max())
    ridge = _RIDGE * len(causes) * np.eye(len(columns))
    weights = np.linalg.solve(gram[usable] + ridge, cross[usable])
    left = np.ones(size)
    left[usable] = (total[usable] - (weights * cross[usable]).sum(axis=(1, 2))) / variance[usable]
    return left.clip(0)


def _vertex(three: Matrix) -> float:
    """Give the place of a parabola's lowest point, in steps from the middle one."""
    if len(three) < 3 or (bend := three[0] - 2 * three[1] + three[2]) <= 0:
        return 0.0
    return float((three[0] - three[2]) / (2 * bend))
