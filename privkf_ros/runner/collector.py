"""Keep Python's garbage collector out of the steps."""

import gc

_ALLOCATIONS_PER_COLLECTION = 20_000


def calm_collector() -> None:
    """Call this once a run is set up. A collection would else walk every import, mid-step."""
    gc.freeze()
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
