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
    Excerpt,
    Message,
    Output,
    Relayed,
)
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.at_query import Verifier
from privkf_ros.protocol.proofs.incoming import IncomingChecks, IncomingOutput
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
        verifier: Verifier,
        decryptor: Decryptor,
        review: Review,
        publisher: Publisher,
        feedback: Feedback,
    ) -> None:
        self._context, self._peers, self._status = context, context.peers, context.status
        self._deployment, self._initial = context.deployment, initial
        self._verifier, self._decryptor, self._review = verifier, decryptor, review
        self._publisher, self._feedback = publisher, feedback
        self._watch = AggregatorWatch(context)
        self._order = OutputOrder(round(self._deployment.max_delay * NANOSECONDS))
        self._packing: Packing | None = None  # the aggregator chooses it
        self._status.watch(
            verifier.policy, verifier, self._watch, publisher, publisher.uncertainty, review
        )

    def _start(self, packing: Packing) -> None:
        """Before step 1: [[x_0]] and P_0 go to the aggregator."""
        layout = packing.layout
        covariance = np.diag(self._initial.std[:: layout.lanes] ** 2)
        self._peers.send(
            AGGREGATOR, self._verifier.initial(self._initial.state, covariance, layout)
        )

    def _read(self, incoming: IncomingOutput, packing: Packing, now: float) -> None:
        """The last step of both protocols."""
        output, layout = incoming.output, packing.layout
        self._accept(output, now)

        # Step 3 of Protocol 1, step 5 of Protocol 2: x_k = decrypt([[x_k]]).
        # From here on, what is sent must look the same whatever the values are. An aggregator could
        # else try its guesses at a measurement on us.
        state = incoming.decrypt()
        decrypted = None if state is None else self._decryptor.estimate(output, state)
        stand_in, published = self._publisher.stand_ins(output, layout)
        if decrypted and incoming.may_publish:
            self._review.note_fused(incoming.fused_sources)
            published = self._publisher.publish(decrypted, output, packing, now)
            self._verifier.note_published(incoming)
        passed_on = decrypted or stand_in

        # The rest of step 5 of Protocol 2: x_k and P_k go back to the groups.
        self._feedback.send_estimate(passed_on, published)

        # Not in the paper: a refresh lets the aggregator forget all that went into x_k.
        if output.wants_refresh:
            encryptor = self._context.encryptor
            refresh = incoming.refresh(passed_on.state, encryptor, is_stand_in=decrypted is None)
            self._peers.send(AGGREGATOR, refresh)

    def predict(self, stamp: int) -> Estimate | None:
        """Carry the last estimate forward to `stamp`, unless it is past the time-out by then."""
        return self._publisher.predict(stamp)

    def reset(self, now: float) -> None:
        """Forget the estimate, and have the filter start again from the next measurements."""
        self._order.abandon_run()
        self._verifier.start_again()
        self._publisher.forget()
        self._review.forget()
        self._status.forget_doubts()
        self._status.counts["resets"] += 1
        self._peers.greet([AGGREGATOR], now)
        self._start_groups(list(self._deployment.groups))

    def handle(self, peer: str, message: Message, now: float) -> None:
        deployment, packing = self._deployment, self._packing
        match message:
            case Output() | Excerpt() if peer == AGGREGATOR and packing:
                self._take(message, packing, now)
            case Checks() if peer == AGGREGATOR and packing and deployment.checks_sources:
                self._take(message, packing, now)
            case Relayed() if peer == AGGREGATOR:
                self._verifier.hand_out_keys(message)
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
            watch, proofs = self._watch, self._verifier.proofs
            return Greeting(
                reset=reset, pacing=watch.pacing, diagnosis=watch.request, proofs=proofs
            )
        return Greeting(reset=reset)

    def hear_greeting(self, peer: str, greeting: Greeting, now: float) -> None:
        if peer == AGGREGATOR:
            self._watch.hear(greeting, now)
            self._verifier.hear(greeting, now)
            self._set_up(greeting.setup)
        elif greeting.setup.wants_initial and peer in self._deployment.groups:
            self._start_groups([peer])

    def _set_up(self, setup: Setup) -> None:
        lanes = self._verifier.lanes(setup.lanes)
        if not self._packing or self._packing.layout.lanes != lanes:
            self._packing = make_packing(self._deployment, self._context.key, lanes)
        if setup.wants_initial and self._verifier.can_start:
            self._start(self._packing)

    def _start_groups(self, groups: list[str]) -> None:
        if self._packing:
            self._feedback.send_initial(groups, self._initial, self._packing.layout.lanes)

    def _take(self, message: Output | Checks | Excerpt, packing: Packing, now: float) -> None:
        for incoming in self._verifier.take(message, packing, now):
            try:
                if isinstance(incoming, IncomingOutput):
                    self._read(incoming, packing, now)
                else:
                    self._judge(incoming, now)
            except RejectedError as error:
                self._status.drop(error.cause)

    def _accept(self, output: Output, now: float) -> None:
        if self._order.last is None:
            # The vehicle moves on: a filter that starts again must not be told where it began.
            self._initial = initial_state(self._deployment.model)
            self._verifier.withdraw_initial()
        self._order.accept(output, now)
        self._status.counts["outputs"] += 1

    def _judge(self, incoming: IncomingChecks, now: float) -> None:
        """A round that could not be read gets a verdict like any other."""
        decrypted = incoming.decrypt()
        checks = replace(incoming.checks, comparisons=[]) if decrypted is None else incoming.checks
        differences = [] if decrypted is None else decrypted.tolist()
        may_change = self._verifier.may_change_verdicts
        verdict = self._review.rule(checks, differences, now, may_change=may_change)
        if self._verifier.sends_verdicts:
            self._peers.send(AGGREGATOR, verdict)
