"""Stamps are whole nanoseconds."""

NANOSECONDS = 1_000_000_000
# The last stamp that a ROS header can hold.
MAX_STAMP = 2**31 * 10**9 - 1
# Clocks that are further apart than this count from different epochs; no delay explains it.
EPOCH_GAP = 60 * NANOSECONDS
# Periods start a sixteenth early, so that round stamps, which are common, do not straddle them.
_LEADS_PER_PERIOD = 16


def period_end(stamp: int, period: int) -> int:
    """Give the first stamp of the next period."""
    lead = period // _LEADS_PER_PERIOD
    return ((stamp + lead) // period + 1) * period - lead
