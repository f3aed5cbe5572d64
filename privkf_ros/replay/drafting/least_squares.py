"""A robust fit that says how well the data determine each of its parameters."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.special import ndtri, stdtrit

from privkf_ros.estimation.kalman import symmetric
from privkf_ros.estimation.models import Matrix
from privkf_ros.recordings.survey import MIN_ESTIMATED_STD

_STEP, LATENCY_STEP = 1e-4, 0.15  # of the slopes; the second in seconds
_CONFIDENCE = 0.995  # the quantile at which Student's t is compared with the normal
_MIN_DEGREES_OF_FREEDOM = 2.0
_MIN_INFORMATION = 1e-6  # keeps the std of an unobservable parameter finite
_MAX_SIGMAS = 3  # so that outliers do not rule the autocorrelation
_UNCORRELATED = 0.1  # the autocorrelation is summed until it falls to this


@dataclass(frozen=True, repr=False)
class Solution:
    """`stds` is zero for a parameter that was held."""

    values: Matrix
    stds: Matrix
    residuals: Matrix  # a row for each sample


def solve(
    residuals: Callable[[Matrix], Matrix], start: Matrix, free: Sequence[int], latency: int = -1
) -> Solution:
    """Vary the parameters at the places `free`. The one at `latency` is a shift in time."""
    values = np.array(start, float)
    places = list(free)

    def whitened(trial: Matrix, scale: Matrix) -> Matrix:
        values[places] = trial
        return (residuals(values) / scale).ravel()

    def slopes(trial: Matrix, scale: Matrix, seconds: float = LATENCY_STEP / 2) -> Matrix:
        steps = np.diag([seconds if place == latency else _STEP for place in places])
        rises = [whitened(trial + step, scale) - whitened(trial - step, scale) for step in steps]
        columns: Matrix = np.column_stack(rises) / (2 * steps.diagonal())
        return columns

    for _ in range(2):  # the second time, each axis is weighed by what the first left of it
        scale = spread(residuals(values))
        found = least_squares(
            whitened,
            values[places],
            slopes,
            args=(scale,),
            loss="soft_l1",
            f_scale=2.0,
            max_nfev=40,
        )
        values[places] = found.x
    # A track's noise would pass for motion that fixes a parameter. The slopes at the next sample,
    # over another step, have other noise, so it drops out of their product.
    first, second = slopes(found.x, scale), slopes(found.x, scale, LATENCY_STEP)
    values[places] = found.x
    left = residuals(values)
    stds = np.zeros(len(values))
    products = first[: -left.shape[1]].T @ second[left.shape[1] :]
    stds[places] = _stds(symmetric(products), left / scale)
    return Solution(values, stds, left)


def _stds(information: Matrix, whitened: Matrix) -> Matrix:
    alike = _samples_alike(whitened)
    count = len(information)
    # From few independent samples, the size of the errors is itself uncertain.
    axes = int(np.count_nonzero(whitened.any(axis=0)))
    spare = max(len(whitened) * axes / alike - count, _MIN_DEGREES_OF_FREEDOM)
    caution = (1 + count / spare) * (stdtrit(spare, _CONFIDENCE) / ndtri(_CONFIDENCE)) ** 2
    amounts, directions = np.linalg.eigh(information / (alike * caution))
    stds: Matrix = np.sqrt(np.square(directions) @ (1 / amounts.clip(_MIN_INFORMATION)))
    return stds


def spread(residuals: Matrix) -> Matrix:
    """Give each column's root mean square, without its wildest hundredth."""
    squares = np.sort(np.square(residuals), axis=0)[: len(residuals) - len(residuals) // 100]
    stds: Matrix = np.sqrt(squares.mean(axis=0)).clip(MIN_ESTIMATED_STD)
    return stds


def _samples_alike(residuals: Matrix) -> float:
    """Errors that last count once, however many samples show them."""
    clipped = residuals.clip(-_MAX_SIGMAS, _MAX_SIGMAS)
    power = np.abs(np.fft.rfft(clipped, 2 * len(clipped), axis=0)) ** 2
    sums = np.fft.irfft(power.sum(axis=1))[: len(clipped)] / clipped.size
    ends = np.flatnonzero(sums <= _UNCORRELATED * sums[0])
    end = ends[0] if len(ends) else len(sums)
    return float(1 + 2 * sums[1:end].sum())
