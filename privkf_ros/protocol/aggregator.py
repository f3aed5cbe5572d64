"""The aggregator: a Kalman filter on ciphertexts. It holds no Paillier secret, and sees no value.

These are steps 1 to 3 of Protocol 1. With `fusion: exact` they are also steps 3 to 5 of Protocol 2.
There each measurement is a group's update with the shared prior left out, so the measurement update
is the diffusion update, and the prior counts once.

[[x]] is x encrypted. A step changes it by public weights, so each update below gives only those:
[[x]] becomes carry [[x]] + gain [[Y]]. The ciphertexts are multiplied when an output is sent.
"""

from collections.abc import Sequence

import numpy as np

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.paillier import Ciphertext
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Covariance, Update
from privkf_ros.estimation.models import Matrix, Model
from privkf_ros.protocol.checks.at_aggregator import BlindChecks
from privkf_ros.protocol.encrypted_state import EncryptedState
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import (
    Contribution,
    Initial,
    Message,
    Receipt,
    Refresh,
    Report,
    Verdict,
)
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.at_aggregator import JournalProver, Prover
from privkf_ros.protocol.proofs.supply import Row
from privkf_ros.protocol.state_keeper import StateKeeper
from privkf_ros.protocol.steps.clock_vote import Arrival
from privkf_ros.protocol.steps.guard import Guard
from privkf_ros.protocol.steps.outlet import Outlet
from privkf_ros.protocol.steps.updates import CombinedMeasurement, Combiner
from privkf_ros.stamps import NANOSECONDS


class Aggregator:
    """`steps/at_aggregator.py` gathers the reports, and calls `step` with each step's.

    The `prover` notes all that changes the state, so that the query can follow it.
    """

    def __init__(self, context: Context, packing: Packing, outlet: Outlet) -> None:
        deployment = context.deployment
        self._prover = Prover(context, packing.layout)
        self.guard: Guard[Row] = Guard(context, hold_for=round(deployment.max_delay * NANOSECONDS))
        self.checks = BlindChecks(context, packing.layout, self.guard, self._prover)
        self._keeper = StateKeeper(context, packing)
        self._combiner = Combiner(deployment, context.key, packing, context.status)
        self._context, self._packing, self._outlet = context, packing, outlet
        context.status.watch(self._keeper, self.checks)

    def step(self, arrivals: list[Arrival[Ciphertext]], now: float) -> None:
        """Go from k - 1 to k. Raises RejectedError if the filter is lost."""
        state, prover = self._keeper.state, self._prover
        if state is None:
            return
        admitted, misleading = self.checks.admit(prover.as_rows(arrivals), now)
        for arrival in filter(prover.can_cite, misleading):
            prover.note_distrust(arrival)
            state.distrust(arrival.part.observed)
        if not admitted:
            return
        before, newest = state.time, max(admitted, key=lambda arrival: arrival.stamp)
        fused = self.guard.screen(admitted, now)
        prover.note_step(fused, newest)
        state.add(self._combiner.combine(fused), newest.stamp)

        # Step 1, the time update, and step 2, the measurement update.
        run_filter(state, self._packing.model)
        state.form.forget()

        # Step 3, and step 5 of Protocol 2: [[x_k]] and P_k go to the query.
        if state.time is not None and state.time != before:
            self._send(state, state.time, fused, now)

    def _send(
        self, state: EncryptedState, stamp: int, fused: list[Arrival[Row]], now: float
    ) -> None:
        outlet, prover = self._outlet, self._prover
        result = state.result(stamp, is_held=self.checks.rests_on_a_hold)
        if not outlet.takes(result, now):
            return
        mask = prover.mask(fused)
        total = state.form.output(outlet.number, mask, state.open_steps) if mask else None
        total = prover.note_output(outlet.number, total)
        prover.send_journal(now)
        self._context.peers.flush()  # the query works out the weights while we multiply
        outlet.send(result, total, wants_refresh=self._keeper.wants_refresh(prover))

    def hear_query(self, message: Message, now: float) -> None:
        match message:
            case Initial():  # [[x_0]] and P_0
                self._keeper.start(message, self._prover)
            case Refresh():
                self._keeper.refresh(message, self._prover, now)
            case Verdict():
                self.checks.obey(message)
            case Receipt():
                self._prover.take_receipt(message, now)
            case _:
                raise RejectedError("unexpected")

    def accepted(self, part: Contribution[Ciphertext], now: float) -> Contribution[Ciphertext]:
        """Give a source's message as it is to wait for its step."""
        if not isinstance(part, Report):
            raise RejectedError("unexpected")
        if not self.is_ready and not self._context.peers[QUERY].is_present(now):
            raise RejectedError("no_initial_state")
        self._prover.check(part)
        return part

    @property
    def is_ready(self) -> bool:
        return self._keeper.state is not None

    def start_again(self, epoch: int = 0) -> None:
        """The new run has proofs if there is an `epoch` of keys for them."""
        context, layout = self._context, self._packing.layout
        if epoch:
            self._prover = JournalProver(context, layout, epoch, self._outlet.run)
        else:
            self._prover = Prover(context, layout)
        self._keeper.state = None
        self.checks.start_again(self._prover)


def run_filter(state: EncryptedState, model: Model) -> None:
    """Work out the weights of what was added. The query runs this too, to check them."""
    # Usually one instant. After a late measurement, all that follow it are filtered again.
    for instant, elapsed, covariance in state.unfiltered():
        # Step 1: the time update.
        transition = time_update(covariance, model, elapsed)
        # Step 2: the measurement update.
        update = measurement_update(covariance, transition, instant.measurements)
        instant.finish(update, covariance)
    state.settle()


def time_update(covariance: Covariance, model: Model, elapsed: int) -> Matrix:
    """Step 1. Moves `covariance` on by `elapsed` nanoseconds, and gives F.

    It is step 4 of Protocol 2, put off until the next measurements say how much time has passed.

    [[x_k-]] = F [[x_k-1]]
    P_k-     = F P_k-1 F' + Q
    """
    if not elapsed:
        return np.eye(model.size)
    transition = model.transition(elapsed)
    covariance.predict(transition)
    return transition.matrix


def measurement_update(
    covariance: Covariance, transition: Matrix, measurements: Sequence[CombinedMeasurement]
) -> Update:
    """Step 2. Updates `covariance`, and gives the weights of both steps together.

    It is step 3 of Protocol 2, with a y from each group.

    P_k     = inv(inv(P_k-) + H' inv(R) H)
    K       = P_k H' inv(R)
    [[x_k]] = [[x_k-]] + K ([[Y]] - H [[x_k-]]) = (I - K H) F [[x_k-1]] + K [[Y]]
    """
    if not measurements:
        return Update(carry=transition, gain=np.zeros((len(transition), 0)))
    update = covariance.update([each.observation for each in measurements])
    gains, start = [], 0
    for each in measurements:
        end = start + len(each.mixing)
        gains.append(update.gain[:, start:end] @ each.mixing)  # on the ciphertexts that make its y
        start = end
    return Update(carry=update.carry @ transition, gain=np.hstack(gains))
