"""Keep Python's garbage collector out of the steps."""

import gc


def calm_collector() -> None:
    """Call this once a run is set up. A collection would else walk every import, mid-step."""
    gc.freeze()
    gc.set_threshold(20_000)
