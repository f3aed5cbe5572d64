"""Whether a filter's corrections are as its own covariances say. This sees outputs only.

From two outputs, the correction is c = x_k - F x_k-1. With P- = F P_k-1 F' + Q, a sound filter's
corrections are independent, with the covariance P- - P_k. Scaled by inv(P-), they say how far the
measurements lie from the estimate:

    pull     = inv(P-) c                  = H' inv(R) (y - H x_k)
    variance = inv(P-) (P- - P_k) inv(P-)   of the pull
    weight   = inv(P_k) - inv(P-)         = H' inv(R) H, so that pull / weight is in metres
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from privkf_ros.estimation.models import Matrix, Transition
from privkf_ros.stamps import NANOSECONDS

_MASK_VARIANCE = 1e-12  # of each output, rounded up
# Beyond this, a variance is so much larger than what the other states leave of it that its digits
# are lost.
_WORST_CONDITION = 1e10

# Corrections are scored in stretches of this length. For a slow sensor, each is one sample.
_STRETCH = NANOSECONDS // 4
_WINDOWS = (8, 32, 128)  # stretches
# Scores are standard normal. With this limit, no single leap or widening can raise an alarm.
_LARGEST_SCORE = 3.0
_PERSISTENT, _TOO_LARGE = 5.5, 3.0  # alarms, for the sum of a window's scores, standardised
# Squares are scored against this multiple of their variance, as no `std` is exact;
_TOLERATED = 2.5
# and against this where errors are known to last, as they may then stay large for a while.
_TOLERATED_IF_LASTING = 12.0
# The trend that a correction is compared with recalls this many seconds, or this many samples.
_TREND_SECONDS, _TREND_SAMPLES = 1.0, 4
_PLAUSIBLE_SIGMAS = 3.0
_SPANNED_BY_A_LEAP = 2  # stretches
HARMLESS = 2.0**2  # an error within two published standard deviations
_FOLLOWS_AT_MOST, _LEAST_DISTANCE = 1.1, 0.25  # of a lasting error's variance
_MOSTLY_LASTING = 0.3  # of the squares


class Correction(NamedTuple):
    """Each has an entry for each row and lane of the state."""

    pulls: Matrix
    variances: Matrix
    weights: Matrix


class Misfit(NamedTuple):
    """What the corrections say of the error of some states."""

    factor: float  # its variance is at least this many times the filter's,
    variance: float  # and at least this
    is_persistent: bool  # whether they point one way


def correction_between(
    last: tuple[Matrix, Matrix], latest: tuple[Matrix, Matrix], move: Transition
) -> Correction | None:
    """Take two states, each with its P. Gives None if the covariances are of no use."""
    state, covariance = latest
    mask = np.eye(len(covariance)) * _MASK_VARIANCE
    prior = move.matrix @ (last[1] + mask) @ move.matrix.T + move.noise_root @ move.noise_root.T
    try:
        before, after = np.linalg.inv([prior + 2 * mask, covariance + mask])
    except np.linalg.LinAlgError:
        return None
    if not np.abs(before.diagonal() * prior.diagonal()).max() < _WORST_CONDITION:
        return None
    variances = (before @ (prior + mask - covariance) @ before).diagonal()
    weights = (after - before).diagonal()
    lanes = np.ones(state.shape[1])
    pulls = before @ (state - move.matrix @ last[0])
    return Correction(pulls, np.outer(variances, lanes), np.outer(weights, lanes))


@dataclass
class _Sums:
    """Over one stretch. The trend is a running mean of earlier pulls."""

    count: int = 0
    squares: float = 0.0
    variance: float = 0.0
    variance_squares: float = 0.0
    weight: float = 0.0
    along_trend: float = 0.0
    along_trend_variance: float = 0.0
    along_trend_weight: float = 0.0


class _Scored(NamedTuple):
    size: float
    persistence: float
    offset: float  # the square of what lasts of the distance from the measurements
    offset_error: float  # its standard deviation
    ratio: float  # of the squares to their variance
    samples: float  # how many independent ones it is worth
    trust: float  # R's share of an innovation's variance
    noise: float  # R


class CorrectionHistory:
    """The corrections of states that are judged together, such as x and y."""

    def __init__(self) -> None:
        self.stamp = 0  # of the last one
        self._trend: Matrix = np.zeros((2, 1))  # of the pulls, and of the weights
        self._sums = _Sums()
        self._started = 0
        self._scored: deque[_Scored] = deque(maxlen=_WINDOWS[-1])

    def add(self, stamp: int, correction: Correction, *, errors_last: bool) -> bool:
        """Tell whether this correction completes a stretch."""
        pulls, variances, weights = correction
        trend, trend_weights = self._trend
        sums = self._sums
        sums.count += len(pulls)
        sums.squares += float(pulls @ pulls)
        sums.variance += variances.sum()
        sums.variance_squares += float(variances @ variances)
        sums.weight += weights.sum()
        sums.along_trend += (pulls * trend).sum()
        sums.along_trend_variance += (variances * trend**2).sum()
        sums.along_trend_weight += (weights * trend_weights).sum()
        seconds = abs(stamp - self.stamp) / NANOSECONDS
        share = min(max(seconds / _TREND_SECONDS, 1 / _TREND_SAMPLES), 1)
        self._trend = (1 - share) * self._trend + share * np.array([pulls, weights])
        self.stamp = stamp
        if abs(stamp - self._started) < _STRETCH:
            return False
        self._scored.append(_score(sums, errors_last=errors_last))
        self._sums, self._started = _Sums(), stamp
        return True

    def misfit(self, published: float, *, errors_last: bool) -> Misfit | None:
        """Judge the stretches so far, against the variance that would else be published."""
        newest_first = np.array(self._scored)[::-1]
        recent = _Scored(*newest_first[: _WINDOWS[0]].mean(axis=0).tolist())
        harmless = HARMLESS * published
        if errors_last:
            usual = _usual_distance(recent.noise, published)
            harmless = max(harmless, _TOLERATED_IF_LASTING * usual)
        # What the newer stretches rule out is over, however much the older ones show of it.
        most_ratio = recent.ratio * _most_of_mean_square(recent.samples * _WINDOWS[0])
        most_offset = math.inf
        is_too_large = is_persistent = False
        offset = 0.0
        for length in _WINDOWS:
            sizes, persistences, offsets, offset_errors, *_ = newest_first[:length].T
            is_too_large |= _is_alarming(sizes, _TOO_LARGE) and most_ratio > _TOLERATED
            lasting = min(_without_outliers(offsets), most_offset)
            if _is_alarming(persistences, _PERSISTENT) and lasting > harmless:
                is_persistent = True
                offset = max(offset, lasting)
            error = np.linalg.norm(offset_errors) / len(offsets)
            most_offset = min(most_offset, offsets.mean() + _PLAUSIBLE_SIGMAS * error)
        if not (is_too_large or is_persistent):
            return None
        offset = max(offset, recent.offset)
        lasting_ratio = offset / (recent.noise * recent.trust)
        lasting_share, factor = 1.0, 1.0
        if is_too_large:
            lasting_share = lasting_ratio / recent.ratio
            # What does not last is put down to the sensors, which is the worse case.
            white = recent.ratio - lasting_ratio
            factor = max(recent.ratio, 1 + (white - 1) / recent.trust)
        return Misfit(factor, offset, lasting_share > _MOSTLY_LASTING)


def _score(sums: _Sums, *, errors_last: bool) -> _Scored:
    ratio = sums.squares / sums.variance
    samples = sums.variance**2 / sums.variance_squares
    tolerated = _TOLERATED_IF_LASTING if errors_last else _TOLERATED
    # Wilson and Hilferty: the cube root of a mean square is nearly normal.
    spread = 2 / (9 * samples)
    size = ((ratio / tolerated) ** (1 / 3) - 1 + spread) / math.sqrt(spread)
    persistence = offset = offset_error = 0.0
    if sums.along_trend_variance > 0 and sums.along_trend_weight > 0:
        std = math.sqrt(sums.along_trend_variance)
        persistence = sums.along_trend / std
        offset = sums.along_trend / sums.along_trend_weight
        offset_error = std / sums.along_trend_weight
    trust = sums.variance / sums.weight
    noise = sums.count / sums.weight
    return _Scored(size, persistence, offset, offset_error, ratio, samples, trust, noise)


def _usual_distance(noise: float, published: float) -> float:
    """Give the variance of a lasting error around the estimate, which follows it for a while."""
    if published > _FOLLOWS_AT_MOST * noise:  # then R is that of a mean, and says too little
        return noise
    return min(max(2 * (noise - published), noise * _LEAST_DISTANCE), noise)


def _is_alarming(scores: Matrix, threshold: float) -> bool:
    limited = np.clip(scores, -_LARGEST_SCORE, _LARGEST_SCORE)
    return bool(limited.sum() > threshold * math.sqrt(max(len(scores), _WINDOWS[0])))


def _without_outliers(values: Matrix) -> float:
    """Give a mean that no one leap decides. For an error that grows, the newest count."""
    if len(values) <= _SPANNED_BY_A_LEAP:
        return 0.0
    mean = np.sort(values)[:-_SPANNED_BY_A_LEAP].mean()
    return float(max(mean, values[: _SPANNED_BY_A_LEAP + 1].min()))


def _most_of_mean_square(samples: float) -> float:
    """Give by how much the true mean square may exceed that of so many samples."""
    return 1 + _PLAUSIBLE_SIGMAS * math.sqrt(2 / samples)
