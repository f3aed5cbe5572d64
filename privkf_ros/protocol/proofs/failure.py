"""A proof that fails."""


class ProofError(Exception):
    """The aggregator has sent what no honest one does. The text says what, and holds no value."""


def insist(condition: object, otherwise: str) -> None:
    """Fail the proof at hand unless the condition holds."""
    if not condition:
        raise ProofError(otherwise)
