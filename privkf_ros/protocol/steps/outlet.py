"""How a step's result leaves the aggregator."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.weighted_sum import WeightedSum
from privkf_ros.deployment.settings import Deployment
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.links.messages import Output
from privkf_ros.protocol.links.party import Context
from privkf_ros.stamps import MAX_STAMP, NANOSECONDS

_MAX_RUN = 2**63 - 1


@dataclass(frozen=True, repr=False)
class StepResult:
    """All that goes with [[x]] at `stamp`."""

    covariance: Matrix
    stamp: int
    measured: float  # the stamp of the last measurement in it
    rows_measured: Sequence[int]  # as in `Output`
    lasting: Matrix | None = None  # these two as in `Output`
    is_held: bool = False

    def is_worth_sending(self, deployment: Deployment) -> bool:
        """Tell whether it is more than an old guess."""
        timeout = deployment.timeout * NANOSECONDS + deployment.period
        return self.stamp - self.measured <= timeout and 0 < self.stamp <= MAX_STAMP


class Outlet:
    """Each run of the filter has a number of its own, by which the query tells them apart."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.last: Output | None = None
        self.start_again()

    def start_again(self, *, has_proofs: bool = False) -> None:
        self._has_proofs = has_proofs
        self.run = 1 + secrets.randbelow(_MAX_RUN)

    @property
    def number(self) -> int:
        """That of this step's output."""
        return self._context.status.counts["steps"]

    def takes(self, result: StepResult, now: float) -> bool:
        context = self._context
        return result.is_worth_sending(context.deployment) and context.peers[QUERY].is_present(now)

    def send(
        self, result: StepResult, state: WeightedSum | None, *, wants_refresh: bool = False
    ) -> None:
        """Without a `state`, the query predicts it from the last."""
        context = self._context
        blocks = state.encrypt(context.key, context.encryptor) if state else []
        context.status.counts["sent"] += 1
        self.last = Output(
            self.run,
            self.number,
            result.stamp,
            int(result.measured),
            wants_refresh,
            result.covariance,
            blocks,
            result.rows_measured,
            result.lasting,
            result.is_held,
            self._has_proofs,
        )
        context.peers.send(QUERY, self.last)
