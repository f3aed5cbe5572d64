"""What the causes that a replay can meet mean. docs/diagnostics.md lists all causes."""

_MEANINGS = {
    "not_finite": "no position, or NaN or infinity",
    "occluded": "at (0, 0, 0), as a lost body is",
    "repeated_position": "the same position under a new stamp",
    "jump": "faster than max_speed",
    "spike": "far from where its own track was heading",
    "frozen": "the same value, as no moving vehicle or noisy sensor gives",
    "no_attitude": "no attitude, which `mount` needs",
    "no_fix": "the receiver had no fix",
    "no_range": "no range, or one outside the sensor's limits",
    "not_turned": "a velocity along the vehicle's axes, without an attitude",
    "attitude_missing": "`attitude_topic` had no attitude for that time",
    "no_transform": "TF has no recent transform for its frame",
    "doubtful": "after a jump or a silence, until a cross-check cleared it",
    "left_out": "it disagreed with the others",
    "out_of_range": "further than 33,000 km from the origin",
    "bad_covariance": "covariance missing, zero, negative or NaN",
    "nothing_observed": "infinite variance on every axis",
    "bad_stamp": "no usable time",
    "repeated_stamp": "the same stamp as the sample before",
    "out_of_order": "older than the sample before",
    "stamp_leap": "a stamp far from those around it",
    "too_late": "later than max_delay",
    "clock_ahead": "ahead of the other sensors by more than max_delay",
    "would_expose": "withheld by the privacy guard",
    "overload": "more than the party could keep up with",
    "failed_proof": "the aggregator sent what no honest one does",
    "unproved": "its proof did not come",
    "untagged": "sent without the query's keys for proofs",
    "lost": "never arrived",
}


def explain(cause: str) -> str:
    """Give a few words on a cause."""
    return _MEANINGS.get(cause, "")
