"""The query's part: it lets through only what is proved, unless `verify` says otherwise."""

import math
from collections.abc import Iterator

import numpy as np

from privkf_ros.crypto.fixed_point import Layout
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.estimates.decryptor import Decryptor
from privkf_ros.protocol.lanes import Packing, choose_lanes, make_packing
from privkf_ros.protocol.links.greeting import Greeting, Proofs
from privkf_ros.protocol.links.messages import Checks, Excerpt, Initial, Output, Relayed, require
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.links.shared_fields import process_noise_digest
from privkf_ros.protocol.proofs.failure import ProofError
from privkf_ros.protocol.proofs.follower import Follower
from privkf_ros.protocol.proofs.incoming import IncomingChecks, IncomingOutput
from privkf_ros.protocol.proofs.keys import KeyDesk
from privkf_ros.protocol.proofs.policy import Policy
from privkf_ros.protocol.proofs.proved import FALSE_VALUE, IMPRECISE, ProvedChecks, ProvedOutput
from privkf_ros.protocol.proofs.trust import CheckLimits
from privkf_ros.protocol.proofs.weights import WRONG_WEIGHTS
from privkf_ros.status import Reporter

Incoming = IncomingOutput | IncomingChecks

_STUCK_AFTER = 2.0  # seconds in which outputs come, and none can be published
_STUCK = "the aggregator's estimates are not published, as they cannot be proved"


class Verifier(Reporter):
    """`take` gives what may be decrypted, and each of those tests its own tags."""

    def __init__(self, context: Context, keys: Keyring, decryptor: Decryptor) -> None:
        deployment = context.deployment
        self.policy = Policy(context, keys)
        self._context, self._status, self._decryptor = context, context.status, decryptor
        self._packing = make_packing(deployment, context.key, choose_lanes(deployment))
        self._sources, self._model = sorted(deployment.sources), process_noise_digest(deployment)
        self._desk, self._limits = KeyDesk(keys), CheckLimits(deployment)
        self._first_proof_at = math.inf
        self.start_again()

    def start_again(self) -> None:
        """New keys make all that was sent before void."""
        self._follower = Follower(self._context, self._packing, self._note_failure)
        # A verdict would show whether a false check had passed, so none may change after one.
        self._has_seen_false_check = False
        self._unpublished_since, self._is_stuck = math.inf, False

    @property
    def proofs(self) -> Proofs:
        """Its part of the greeting to the aggregator."""
        epoch = self._follower.keys.epoch if self._is_on else 0
        return Proofs(epoch, self._model if self.policy.may_want_proofs else "")

    @property
    def can_start(self) -> bool:
        """Whether a filter that starts now gives anything that will be published."""
        return self._is_on or not self.policy.wants_proofs

    @property
    def sends_verdicts(self) -> bool:
        """An aggregator that is neither checked nor trusted could read any value from them."""
        return self.policy.wants_proofs or self.policy.trusts_aggregator

    @property
    def may_change_verdicts(self) -> bool:
        return self.sends_verdicts and not self._has_seen_false_check

    def hear(self, greeting: Greeting, now: float) -> None:
        """Take the aggregator's greeting."""
        was_on = self._is_on
        self.policy.hear(greeting, sorted(self._desk.mismatched))
        if self._is_on != was_on:
            self._context.peers.greet([AGGREGATOR], now)
        self._follower.confirm()

    def lanes(self, announced: int) -> int:
        """With proofs, the aggregator's word cannot change how outputs are read."""
        return self._packing.layout.lanes if self.policy.wants_proofs else announced

    def hand_out_keys(self, relayed: Relayed) -> None:
        if self._is_on:
            self._context.peers.send(AGGREGATOR, self._desk.answer(relayed, self._follower.keys))

    def initial(self, state: Matrix, covariance: Matrix, layout: Layout) -> Initial:
        """Give the message that starts the filter from `state`."""
        if not self._is_on:
            rows = self._context.encryptor.encrypt_vector(state.tolist(), layout)
            return Initial(covariance, rows)
        name = self._follower.offer_initial(state, covariance)
        return Initial(covariance, (), self._follower.keys.epoch, name)

    def withdraw_initial(self) -> None:
        self._follower.withdraw_offers()

    def take(
        self, message: Output | Checks | Excerpt, packing: Packing, now: float
    ) -> Iterator[Incoming]:
        """Give what can now be read. Read each before asking for the next."""
        if not self.policy.wants_proofs:
            if not isinstance(message, Excerpt):
                yield self._on_trust(message, packing, now)
            return
        if isinstance(message, Output):
            self._unpublished_since = min(self._unpublished_since, now)
            self._is_stuck = now - self._unpublished_since > _STUCK_AFTER
        if isinstance(message, Excerpt):
            self._follower.read(message)
        elif not (message.has_proof and self._is_on):
            # Before the first proof, an honest aggregator may still have had some under way.
            if self._is_on and now - self._first_proof_at > self._context.deployment.max_delay:
                self._raise_alarm("a message without a proof")
            raise RejectedError("unproved")
        elif isinstance(message, Checks) and not message.comparisons:
            require(not message.blocks)
            yield IncomingChecks(message, packing.layout, self._decryptor)
        else:
            self._follower.hold(message, now)
        for ready in self._context.backlog.newest_if_behind(self._follower.take_ready(now)):
            self._first_proof_at = min(self._first_proof_at, now)
            if incoming := self._with_proof(ready):
                yield incoming

    def note_published(self, incoming: IncomingOutput) -> None:
        self._unpublished_since, self._is_stuck = math.inf, False
        if incoming.is_proved:
            self._status.counts["proved"] += 1

    def doubts(self) -> list[str]:
        return [_STUCK] if self._is_stuck and self._is_on else []

    def figures(self, now: float) -> dict[str, str]:
        return {"proved": str(self._status.counts["proved"] > 0).lower()}

    @property
    def _is_on(self) -> bool:
        return self.policy.wants_proofs and self.policy.can_follow

    def _on_trust(self, message: Output | Checks, packing: Packing, now: float) -> Incoming:
        if message.has_proof:  # it was under way when the query gave proofs up, and has veils on
            raise RejectedError("out_of_order")
        layout = packing.layout
        if isinstance(message, Output):
            require(message.covariance.shape == (layout.rows, layout.rows))
            return IncomingOutput(message, layout, self._decryptor)
        try:
            self._limits.admit(message, now)
        except ProofError as error:
            self._raise_alarm(str(error))
            raise RejectedError("impossible") from None
        return IncomingChecks(message, layout, self._decryptor)

    def _with_proof(self, message: Output | Checks) -> Incoming | None:
        run = self._follower.run
        if run is None or not self._follower.has_entry(message):  # an earlier one has used it
            self._status.drop("unproved")
            return None
        self.policy.insists = True
        try:
            with np.errstate(all="ignore"):
                if isinstance(message, Output):
                    return ProvedOutput(message, run, self._decryptor, self._note_false_output)
                on_false = self._note_false_check
                return ProvedChecks(message, self._sources, run, self._decryptor, on_false)
        except ProofError as error:
            self._follower.fail(str(error))
        except np.linalg.LinAlgError:
            self._follower.fail(WRONG_WEIGHTS)
        except RejectedError as error:
            self._status.drop(error.cause)
            if isinstance(message, Output) and error.cause == IMPRECISE:
                self._follower.give_up(IMPRECISE)  # a new start is quicker than forgetting it
        return None

    def _note_false_output(self) -> None:
        self._note_failure(FALSE_VALUE)

    def _note_false_check(self) -> None:
        self._has_seen_false_check = True
        self._note_failure(FALSE_VALUE)

    def _note_failure(self, what: str) -> None:
        self.policy.insists = True
        self._status.drop("failed_proof")
        self._raise_alarm(what)

    def _raise_alarm(self, what: str) -> None:
        text = f"the aggregator has broken the protocol: it sent {what}; that was not used"
        self._status.doubt(text)
        self._status.warn(text)
