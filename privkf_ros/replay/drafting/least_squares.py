"""A robust fit that says how well the data determine each of its parameters."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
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
_FOLDS = 4
_NEARLY_WHITE = 2.0  # samples that count as one
_UNCORRELATED = 0.1  # the autocorrelation is summed until it falls to this


Residuals = Callable[[Matrix], Matrix]  # a row for each sample, in the order of time


@dataclass(frozen=True, repr=False)
class Solution:
    """`stds` is zero for a parameter that is not `free`."""

    values: Matrix
    stds: Matrix
    residuals: Matrix
    free: Sequence[int] = ()


class _Problem:
    """Vary the parameters at the places `free`. The one at `latency` is a shift in time."""

    def __init__(
        self, residuals: Residuals, start: Matrix, free: Sequence[int], latency: int
    ) -> None:
        self.values, self.scale = np.array(start, float), spread(residuals(start))
        self._residuals, self._free, self._latency = residuals, list(free), latency

    def minimise(self) -> Matrix:
        """Weigh each axis by what is left of it now."""
        self.scale = spread(self._residuals(self.values))
        start = self.values[self._free]
        found = least_squares(
            self._whitened, start, self.slopes, loss="soft_l1", f_scale=2.0, max_nfev=40
        )
        self.values[self._free] = found.x
        return self.values

    def slopes(self, trial: Matrix, seconds: float = LATENCY_STEP / 2) -> Matrix:
        steps = np.diag([seconds if place == self._latency else _STEP for place in self._free])
        rises = [self._whitened(trial + step) - self._whitened(trial - step) for step in steps]
        columns: Matrix = np.column_stack(rises) / (2 * steps.diagonal())
        return columns

    def _whitened(self, trial: Matrix) -> Matrix:
        values = self.values.copy()
        values[self._free] = trial
        return (self._residuals(values) / self.scale).ravel()


def solve(residuals: Residuals, start: Matrix, free: Sequence[int], latency: int = -1) -> Solution:
    """Vary the parameters at the places `free`. The one at `latency` is a shift in time."""
    places = list(free)
    problem = _Problem(residuals, start, places, latency)
    problem.minimise()
    values = problem.minimise()  # now that each axis's error is known
    # A track's noise would pass for motion that fixes a parameter. The slopes at the next sample,
    # over another step, have other noise, so it drops out of their product.
    first, second = problem.slopes(values[places]), problem.slopes(values[places], LATENCY_STEP)
    left = residuals(values)
    stds = np.zeros(len(values))
    products = first[: -left.shape[1]].T @ second[left.shape[1] :]
    stds[places] = _stds(symmetric(products), left / problem.scale)
    return Solution(values, stds, left, places)


def held_out(residuals: Residuals, solution: Solution, latency: int = -1) -> Matrix:
    """Give the residuals of each quarter of the flight, under a fit to the other three."""
    left = solution.residuals.copy()
    for unseen in np.array_split(np.arange(len(left)), _FOLDS) if solution.free else ():
        of_the_rest = functools.partial(_without, residuals, unseen)
        values = _Problem(of_the_rest, solution.values, solution.free, latency).minimise()
        left[unseen] = residuals(values)[unseen]
    return left


def correlation_time(times: Matrix, residuals: Matrix) -> float:
    """Give the seconds of a Gauss-Markov error that averages out as slowly; 0 for white noise."""
    alike = _samples_alike(residuals / spread(residuals))
    return alike * float(np.median(np.diff(times))) / 2 if alike > _NEARLY_WHITE else 0.0


def _without(residuals: Residuals, samples: NDArray[np.intp], values: Matrix) -> Matrix:
    return np.delete(residuals(values), samples, axis=0)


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
