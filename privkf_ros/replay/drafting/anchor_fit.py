"""Fit an anchor's ranges to a track of positions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from privkf_ros.estimation.models import Matrix
from privkf_ros.replay.drafting.least_squares import correlation_time, held_out, solve, spread
from privkf_ros.replay.drafting.paths import MIN_PAIRS, Path

_MAX_PAIRS = 2000
_SAME = 0.5  # the same vehicle leaves less than this share of its motion unexplained
_USUAL_ERROR = 0.3  # metres; a surveyed anchor fits within this however little the range changes
# Metres: an anchor is put in force if noise, and a bias too, may move it no further than these.
_MOST_BY_NOISE, _MOST_BY_BIAS = 0.15, 1.0
# Metres. A range's bias changes with distance and direction, and a fit hides most of that.
_LEAST_BIAS = 0.02
_BIAS_LASTS, _TAME_SIGMAS = 1.0, 3  # seconds; and so that outliers do not count
_START_HEIGHT = 0.4  # of an anchor above or below the path, as a share of its range
_RIVAL_WITHIN = 1.02  # times the best fit's error: such a mirror image is not ruled out
_TINY = 1e-12  # keeps a division finite
_OFFSET = 3  # its place, after the anchor's coordinates


@dataclass(frozen=True, repr=False)
class AnchorFit:
    """`uncertainty` is how far off the anchor may be."""

    anchor: Matrix
    offset: float
    std: float
    correlation_time: float
    uncertainty: float
    follows: bool
    is_determined: bool


def fit_anchor(reference: Path, ranges: Path, surveyed: Sequence[float] | None) -> AnchorFit | None:
    """Give None if the tracks hardly overlap."""
    ranges = ranges.part(reference.covers(ranges.times))
    if len(ranges) < 2 * MIN_PAIRS:
        return None
    ranges = ranges.part(slice(None, None, 1 + len(ranges) // _MAX_PAIRS))
    points = reference.at(ranges.times)
    measured = ranges.points[:, 0]

    def residuals(values: Matrix) -> Matrix:
        errors: Matrix = measured - values[_OFFSET] - np.linalg.norm(points - values[:3], axis=1)
        return errors[:, None]

    if surveyed is None:
        fits = [solve(residuals, start, range(4)) for start in _starts(points, measured)]
    else:
        fits = [solve(residuals, np.array([*surveyed, 0]), [_OFFSET])]
    best, *mirrors = sorted(fits, key=lambda fit: spread(fit.residuals)[0])
    unseen = held_out(residuals, best)
    left, std = float(spread(best.residuals)[0]), float(spread(unseen)[0])
    rivals = [fit for fit in mirrors if spread(fit.residuals)[0] < _RIVAL_WITHIN * left]
    apart = [np.abs(fit.values - best.values).max() for fit in rivals]
    by_noise = max(best.stds.max(), max(apart, default=0) / 2)
    by_bias = 0.0
    if surveyed is None:
        bias = max(_lasting_part(best.residuals[:, 0], left, ranges.gap), _LEAST_BIAS)
        by_bias = bias * _dilution(points, best.values[:3])
    return AnchorFit(
        best.values[:3],
        float(best.values[_OFFSET]),
        std,
        correlation_time(ranges.times, unseen),
        float(np.hypot(max([by_noise, *apart]), by_bias)),
        follows=bool(left < max(_SAME * measured.std(), _USUAL_ERROR if surveyed else 0)),
        is_determined=bool(surveyed or (by_noise < _MOST_BY_NOISE and by_bias < _MOST_BY_BIAS)),
    )


def _lasting_part(residuals: Matrix, std: float, gap: float) -> float:
    tame = residuals.clip(-_TAME_SIGMAS * std, _TAME_SIGMAS * std)
    lag = min(math.ceil(_BIAS_LASTS / gap), len(tame) // 2)
    return math.sqrt(max((tame[lag:] * tame[:-lag]).mean(), 0))


def _dilution(points: Matrix, anchor: Matrix) -> float:
    """Give how far a bias of 1 m RMS can move the anchor, however many samples there are."""
    directions = points - anchor
    directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(_TINY)
    least = np.linalg.eigvalsh(np.cov(directions.T))[0]  # the offset takes up their mean
    return 1 / math.sqrt(max(least, _TINY))


def _starts(points: Matrix, measured: Matrix) -> list[Matrix]:
    """A flat path fits an anchor's mirror image as well, so start above it and below it."""
    centre = points.mean(axis=0)
    usual = float(np.median(measured))
    slope = np.linalg.lstsq(points[:, :2] - centre[:2], usual - measured, rcond=None)[0].clip(-1, 1)
    return [
        np.array([*centre + usual * np.append(slope, side), 0])
        for side in (_START_HEIGHT, -_START_HEIGHT)
    ]
