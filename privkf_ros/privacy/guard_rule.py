"""The guard's rule: a source may be fused only while enough others cover it."""

import functools

import numpy as np

from privkf_ros.privacy.exposure import exposures, spanning_rows

# With `fusion: paper`, the guard fuses only stamps that are this many nanoseconds apart at most,
# and takes them for equal.
SIMULTANEOUS = 1_000_000
ONLY_SIMULTANEOUS = (
    "with `fusion: paper`, the guard publishes only from sensors that sample within 1 ms of each "
    "other; for any others, use `fusion: exact`"
)

View = tuple[int, bytes]  # the width and the entries of stacked rows of H


@functools.lru_cache(maxsize=64)  # the same sources report in most steps
def exposed_sources(views: tuple[tuple[str, View], ...], colluding: int) -> frozenset[str]:
    """Name those to leave out, so that all the rest cover each other."""
    rows = {
        (width, data): spanning_rows(np.frombuffer(data).reshape(-1, width))
        for width, data in {view for _, view in views}
    }
    passing = {source: rows[view] for source, view in views if len(rows[view])}
    while passing:
        judged = exposures(passing, enough=colluding + 1)
        covered = {s: view for s, view in passing.items() if judged[s].anything > colluding}
        if len(covered) == len(passing):
            break
        passing = covered
    return frozenset(source for source, _ in views if source not in passing)
