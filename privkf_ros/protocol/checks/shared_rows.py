"""What two sensors both observe, and so can be compared on."""

import functools

import numpy as np

from privkf_ros.estimation.kalman import RANK_TOLERANCE, independent_rows
from privkf_ros.estimation.models import Matrix

_ROUNDING = 1e-14


def shared_rows(first: Matrix, second: Matrix) -> Matrix:
    """Give rows that span all that both H do. They are rows of `first` where those serve."""
    return _shared_rows(first.tobytes(), second.tobytes(), first.shape[1])


def selector(rows: Matrix, matrix: Matrix) -> Matrix:
    """Give U with U @ matrix = rows."""
    return _selector(rows.tobytes(), matrix.tobytes(), rows.shape[1])


def _matrix(data: bytes, width: int) -> Matrix:
    return np.frombuffer(data).reshape(-1, width)


@functools.lru_cache(maxsize=256)  # most sensors have the same H every time
def _shared_rows(first: bytes, second: bytes, width: int) -> Matrix:
    ours, theirs = _matrix(first, width), _matrix(second, width)
    if not (ours.any() and theirs.any()):
        return ours[:0]
    ours = ours[independent_rows(ours)]
    lengths = np.linalg.norm(ours, axis=1, keepdims=True)
    unseen = (ours - ours @ np.linalg.pinv(theirs) @ theirs) / lengths
    mixtures, sizes, _ = np.linalg.svd(unseen, full_matrices=False)
    whole = np.linalg.norm(unseen, axis=1) < RANK_TOLERANCE
    if np.count_nonzero(whole) == np.count_nonzero(sizes < RANK_TOLERANCE):
        return np.array(ours[whole])
    # Machines may differ in the basis that they find, but not in the projection onto its span.
    seen = mixtures[:, sizes < RANK_TOLERANCE]
    projection = seen @ seen.T
    projection = projection[projection.diagonal() > RANK_TOLERANCE]
    basis = projection[independent_rows(projection)]
    return np.array(basis / np.linalg.norm(basis, axis=1, keepdims=True) @ (ours / lengths))


@functools.lru_cache(maxsize=256)
def _selector(rows: bytes, matrix: bytes, width: int) -> Matrix:
    exact: Matrix = _matrix(rows, width) @ np.linalg.pinv(_matrix(matrix, width))
    return np.where(np.abs(exact - exact.round()) < _ROUNDING, exact.round(), exact)
