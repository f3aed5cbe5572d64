"""Names for the terms that the query encrypts. A row has the first name, plus its number."""

import secrets

from privkf_ros.estimation.models import MAX_STATE_SIZE

NAME_BYTES = 7  # of a first name, so that eight hold the name of any row


def initial_name() -> int:
    """Draw one. The aggregator may be sent several initial states, and takes one."""
    return int.from_bytes(secrets.token_bytes(NAME_BYTES), "big")


def refresh_name(number: int) -> int:
    """Give that of an output's refresh."""
    return number * MAX_STATE_SIZE
