"""How a step's result leaves the aggregator."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.linear_form import LinearForm, OpenSteps
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.links.messages import Output
from privkf_ros.protocol.links.party import Context
from privkf_ros.stamps import MAX_STAMP, NANOSECONDS

_MAX_RUN = 2**63 - 1


@dataclass(frozen=True, repr=False)
class StepResult:
    """[[x]] and P at `stamp`."""

    form: LinearForm
    covariance: Matrix
    stamp: int
    measured: float  # the stamp of the last measurement in it
    rows_measured: Sequence[int]  # as in `Output`
    open_steps: OpenSteps | None = None
    lasting: Matrix | None = None  # these two as in `Output`
    is_held: bool = False


class Outlet:
    """Each run of the filter has a number of its own, by which the query tells them apart."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._timeout = context.deployment.timeout * NANOSECONDS + context.deployment.period
        self.start_again()

    def start_again(self) -> None:
        self.run = 1 + secrets.randbelow(_MAX_RUN)

    def send(self, result: StepResult, now: float, *, wants_refresh: bool = False) -> bool:
        """Send it to the query, unless that is away or it is no more than an old guess."""
        context = self._context
        is_old_guess = result.stamp - result.measured > self._timeout
        has_valid_stamp = 0 < result.stamp <= MAX_STAMP
        if is_old_guess or not has_valid_stamp or not context.peers[QUERY].is_present(now):
            return False
        number = context.status.counts["steps"]
        blocks = result.form.output(number, context.encryptor, result.open_steps)
        context.status.counts["sent"] += 1
        output = Output(
            self.run,
            number,
            result.stamp,
            int(result.measured),
            wants_refresh,
            result.covariance,
            blocks,
            result.rows_measured,
            result.lasting,
            result.is_held,
        )
        context.peers.send(QUERY, output)
        return True
