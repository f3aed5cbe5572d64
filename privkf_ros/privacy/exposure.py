"""The exact privacy test: how many parties must side with the query to expose another.

Each output gives the query the sum of H' inv(R) y over the sources. Less the colluders' terms, that
is the honest parties' gain matrix times their measurements, and a component can be solved for
exactly when it lies in that matrix's row space: when the other honest rows of H do not span its
own. So the test needs each H, but no R and no covariance.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from privkf_ros.estimation.kalman import RANK_TOLERANCE, independent_rows
from privkf_ros.estimation.models import Matrix

# The problem is NP-hard for arbitrary H. After this many trial spans, a lower bound is given.
_SEARCH_BUDGET = 4000


@dataclass(frozen=True)
class Exposure:
    """The fewest other parties that must side with the query. 0: it needs nobody."""

    rows: tuple[int, ...]  # to solve for each row of the party's measurement
    anything: int  # to solve for any combination of them
    exact: bool = True  # else these are lower bounds


def exposures(views: Mapping[str, Matrix], enough: int | None = None) -> dict[str, Exposure]:
    """Judge parties by the independent rows of their H. Counting may stop at `enough`."""
    if all((np.count_nonzero(view, axis=1) == 1).all() for view in views.values()):
        states = {party: np.nonzero(view)[1].tolist() for party, view in views.items()}
        watchers = Counter(state for seen in states.values() for state in seen)
        counts = {party: tuple(watchers[s] - 1 for s in seen) for party, seen in states.items()}
        return {party: Exposure(rows, min(rows)) for party, rows in counts.items()}
    kinds: dict[bytes, list[str]] = {}
    for party, view in views.items():
        kinds.setdefault(view.tobytes(), []).append(party)
    search = _Search([(views[alike[0]], len(alike)) for alike in kinds.values()], enough)
    results = {key: search.exposure(index) for index, key in enumerate(kinds)}
    return {party: results[view.tobytes()] for party, view in views.items()}


def spanning_rows(stacked: Matrix) -> Matrix:
    """Give a party's view: the independent rows of all its H."""
    return stacked[independent_rows(stacked)]


class _OutOfBudgetError(Exception):
    pass


class _Search:
    """Parties with the same H are one kind: colluding helps only if all of a kind do."""

    def __init__(self, kinds: list[tuple[Matrix, int]], enough: int | None) -> None:
        rows = np.concatenate([view for view, _ in kinds])
        self._rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
        self._kind_of = np.repeat(np.arange(len(kinds)), [len(view) for view, _ in kinds])
        self._sizes = np.array([size for _, size in kinds])
        self._enough = int(self._sizes.sum()) if enough is None else enough
        self._floor = self._disjoint_spans() - 1
        self._allowance = _SEARCH_BUDGET // (len(rows) + len(kinds))
        self._budget = 0

    def exposure(self, kind: int) -> Exposure:
        own = self._rows[self._kind_of == kind]
        others = self._sizes.copy()
        others[kind] -= 1
        anything, exact = self._fewest(own, own[:0], others, self._floor)
        rows = [
            self._fewest(own[row : row + 1], np.delete(own, row, axis=0), others, anything)
            for row in range(len(own))
        ]
        all_exact = exact and all(is_exact for _, is_exact in rows)
        return Exposure(tuple(count for count, _ in rows), anything, all_exact)

    def _disjoint_spans(self) -> int:
        """Count sets of parties, without overlap, that each span every row."""
        everything = self._rows[independent_rows(self._rows)]
        left, count = self._sizes.copy(), 0
        while count <= self._enough and (used := self._span(everything, everything[:0], left)):
            times = int(left[used].min())
            left[used] -= times
            count += times
        return count

    def _fewest(
        self, target: Matrix, own: Matrix, sizes: NDArray[np.int64], at_least: int
    ) -> tuple[int, bool]:
        self._budget = max(self._allowance, 0 if at_least else 1)
        for count in range(at_least, self._enough):
            try:
                if self._can_expose(target, own, sizes, count):
                    return count, True
            except _OutOfBudgetError:
                return count, False
        return max(at_least, self._enough), False

    def _can_expose(
        self, target: Matrix, own: Matrix, sizes: NDArray[np.int64], count: int
    ) -> bool:
        self._budget -= 1
        if self._budget < 0:
            raise _OutOfBudgetError
        used = self._span(target, own, sizes)
        # One of the kinds that span the target has to go.
        return used is None or any(
            self._can_expose(target, own, _without(sizes, kind), count - int(sizes[kind]))
            for kind in used
            if sizes[kind] <= count
        )

    def _span(self, target: Matrix, own: Matrix, sizes: NDArray[np.int64]) -> list[int] | None:
        """Pick kinds that, with `own`, span the target. Gives None if all of them do not."""
        present = sizes[self._kind_of] > 0
        rows, kinds = self._rows[present], self._kind_of[present]
        used: list[int] = []
        adding = own
        while True:
            if len(adding):
                _, lengths, directions = np.linalg.svd(adding, full_matrices=False)
                basis = directions[lengths > RANK_TOLERANCE / 2]
                rows = rows - rows @ basis.T @ basis
                target = target - target @ basis.T @ basis
            if np.linalg.norm(target, axis=1).max() <= RANK_TOLERANCE:
                return used
            lengths = np.linalg.norm(rows, axis=1)
            useful = np.flatnonzero(lengths > RANK_TOLERANCE)
            if not len(useful):
                return None
            likeness = np.linalg.norm(rows[useful] @ target.T, axis=1) / lengths[useful]
            used.append(int(kinds[useful[likeness.argmax()]]))
            adding = rows[kinds == used[-1]]


def _without(sizes: NDArray[np.int64], kind: int) -> NDArray[np.int64]:
    left = sizes.copy()
    left[kind] = 0
    return left
