"""The query: the one party that holds the Paillier private key, and reads the estimate.

It starts both protocols, and ends each of their rounds: step 3 of Protocol 1, step 5 of Protocol 2.
"""

import math
from dataclasses import replace

import numpy as np

from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.checks.at_query import Review
from privkf_ros.protocol.estimates.decryptor import Decryptor
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.estimates.feedback import Feedback
from privkf_ros.protocol.estimates.initial_state import InitialState, initial_state
from privkf_ros.protocol.estimates.output_order import OutputOrder
from privkf_ros.protocol.estimates.publisher import Publisher
from privkf_ros.protocol.lanes import Packing, make_packing
from privkf_ros.protocol.links.greeting import Greeting, Reset, Setup
from privkf_ros.protocol.links.messages import (
    Attitude,
    Checks,
    Dispute,
    Initial,
    Message,
    Output,
    Refresh,
    require,
)
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.steps.at_query import AggregatorWatch
from privkf_ros.stamps import NANOSECONDS


class Query:
    """Supplies the initial state, and decrypts, publishes and returns each estimate."""

    is_ready = True
    wake_at = math.inf

    def __init__(
        self,
        context: Context,
        initial: InitialState,
        decryptor: Decryptor,
        review: Review,
        publisher: Publisher,
        feedback: Feedback,
    ) -> None:
        self._context, self._peers, self._status = context, context.peers, context.status
        self._deployment, self._initial = context.deployment, initial
        self._decryptor, self._review = decryptor, review
        self._publisher, self._feedback = publisher, feedback
        self._watch = AggregatorWatch(context)
        self._order = OutputOrder(round(self._deployment.max_delay * NANOSECONDS))
        self._packing: Packing | None = None  # the aggregator chooses it
        self._status.watch(self._watch, publisher, publisher.uncertainty, review)

    def _start(self, packing: Packing) -> None:
        """Before step 1: [[x_0]] and P_0 go to the aggregator."""
        layout = packing.layout
        covariance = np.diag(self._initial.std[:: layout.lanes] ** 2)
        rows = self._context.encryptor.encrypt_vector(self._initial.state.tolist(), layout)
        self._peers.send(AGGREGATOR, Initial(covariance, rows))

    def _read(self, output: Output, packing: Packing, now: float) -> None:
        """The last step of both protocols."""
        layout = packing.layout
        require(output.covariance.shape == (layout.rows, layout.rows))
        self._accept(output, now)

        # Step 3 of Protocol 1, step 5 of Protocol 2: x_k = decrypt([[x_k]]).
        # From here on, what is sent must look the same whatever the values are. An aggregator could
        # else try its guesses at a measurement on us.
        decrypted = self._decryptor.estimate(output, layout)
        if decrypted:
            published = self._publisher.publish(decrypted, output, packing, now)
        else:
            decrypted, published = self._publisher.stand_ins(output, layout)

        # The rest of step 5 of Protocol 2: x_k and P_k go back to the groups.
        self._feedback.send_estimate(decrypted, published)

        # Not in the paper: a fresh [[x_k]] lets the aggregator forget all that went into it.
        if output.wants_refresh:
            rows = self._context.encryptor.encrypt_vector(decrypted.state.ravel().tolist(), layout)
            self._peers.send(AGGREGATOR, Refresh(output.number, rows))

    def predict(self, stamp: int) -> Estimate | None:
        """Carry the last estimate forward to `stamp`, unless it is past the time-out by then."""
        return self._publisher.predict(stamp)

    def reset(self, now: float) -> None:
        """Forget the estimate, and have the filter start again from the next measurements."""
        self._order.abandon_run()
        self._publisher.forget()
        self._review.forget()
        self._status.forget_doubts()
        self._status.counts["resets"] += 1
        self._peers.greet([AGGREGATOR], now)
        self._start_groups(list(self._deployment.groups))

    def handle(self, peer: str, message: Message, now: float) -> None:
        deployment, packing = self._deployment, self._packing
        match message:
            case Output() if peer == AGGREGATOR and packing:
                self._read(message, packing, now)
            case Checks() if peer == AGGREGATOR and packing and deployment.checks_sources:
                self._judge(message, packing, now)
            case Dispute() if peer in deployment.groups:
                self._review.note_dispute(peer, message)
            case Attitude() if peer == deployment.orientation:
                self._publisher.attitudes.add(message)
            case _:
                raise RejectedError("unexpected")

    def poll(self, now: float) -> None:
        self._watch.ask_for_pace(now)

    def greeting(self, peer: str, now: float) -> Greeting:
        reset = Reset(self._order.abandoned_run, self._status.counts["resets"])
        if peer == AGGREGATOR:
            return Greeting(reset=reset, pacing=self._watch.pacing, diagnosis=self._watch.request)
        return Greeting(reset=reset)

    def hear_greeting(self, peer: str, greeting: Greeting, now: float) -> None:
        if peer == AGGREGATOR:
            self._watch.hear(greeting, now)
            self._set_up(greeting.setup)
        elif greeting.setup.wants_initial and peer in self._deployment.groups:
            self._start_groups([peer])

    def _set_up(self, setup: Setup) -> None:
        if not self._packing or self._packing.layout.lanes != setup.lanes:
            self._packing = make_packing(self._deployment, self._context.key, setup.lanes)
        if setup.wants_initial:
            self._start(self._packing)

    def _start_groups(self, groups: list[str]) -> None:
        if self._packing:
            self._feedback.send_initial(groups, self._initial, self._packing.layout.lanes)

    def _accept(self, output: Output, now: float) -> None:
        if self._order.last is None:
            # The vehicle moves on: a filter that starts again must not be told where it began.
            self._initial = initial_state(self._deployment.model)
        self._order.accept(output, now)
        self._status.counts["outputs"] += 1

    def _judge(self, checks: Checks, packing: Packing, now: float) -> None:
        """Every round gets a verdict, even one that could not be read."""
        differences = self._decryptor.differences(checks, packing.layout)
        if differences is None:
            checks, differences = replace(checks, comparisons=[]), []
        self._peers.send(AGGREGATOR, self._review.rule(checks, differences, now))
