"""The query follows the aggregator's journal, and holds each message until its entry has come."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.errors import RejectedError
from privkf_ros.estimation.models import Matrix
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import Checks, Excerpt, Output, Receipt
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.failure import ProofError
from privkf_ros.protocol.proofs.keys import EpochKeys
from privkf_ros.protocol.proofs.names import initial_name
from privkf_ros.protocol.proofs.own_values import OwnValues
from privkf_ros.protocol.proofs.run import Run
from privkf_ros.protocol.proofs.stream import JournalReader

_MAX_WAITING = 64  # messages
_MAX_OFFERED = 64  # initial states
_REMEMBERED_RUNS = 16


class _Waiting(NamedTuple):
    message: Output | Checks
    until: float


class Follower:
    """Of one epoch. `on_failure` is told what the aggregator has sent that no honest one does."""

    def __init__(
        self, context: Context, packing: Packing, on_failure: Callable[[str], None]
    ) -> None:
        self.keys = EpochKeys(packing.layout)
        self.run: Run | None = None
        self._context, self._status, self._packing = context, context.status, packing
        self._on_failure = on_failure
        self._offered: dict[int, tuple[OwnValues, Matrix]] = {}  # initial states, by their names
        self._past_runs: deque[int] = deque(maxlen=_REMEMBERED_RUNS)
        self._waiting: list[_Waiting] = []

    def offer_initial(self, state: Matrix, covariance: Matrix) -> int:
        """Keep an initial state, and give its name."""
        name = initial_name()
        values = OwnValues.of(state, name, self.keys.mac_key, self._packing.layout)
        self._offered[name] = values, covariance
        if len(self._offered) > _MAX_OFFERED:
            del self._offered[next(iter(self._offered))]
        return name

    def withdraw_offers(self) -> None:
        """The vehicle moves on, so no later run may start from where it began."""
        self._offered.clear()

    def read(self, excerpt: Excerpt) -> None:
        if excerpt.epoch != self.keys.epoch or not (run := self._run_of(excerpt.run)):
            return
        if not run.journal.add(excerpt):
            return
        try:
            with np.errstate(all="ignore"):
                run.follow()
        except ProofError as error:
            self.fail(str(error))
        except RejectedError as error:
            if error.cause == "malformed":
                self.fail("a journal that cannot be read")
            else:
                self.give_up(error.cause)
        except np.linalg.LinAlgError:
            self.give_up("over_bit_budget")
        else:
            if run.journal.is_receipt_due:
                self.confirm()

    def hold(self, message: Output | Checks, now: float) -> None:
        """Keep a message for `take_ready`, and ask for its entry if that has not come."""
        if message.run in self._past_runs:
            self._send(Receipt(message.run, 0, has_given_up=True))
            raise RejectedError("out_of_order")
        fresh_until = self._context.peers.fresh_until(AGGREGATOR)
        until = min(now + self._context.deployment.max_delay, fresh_until)
        self._waiting.append(_Waiting(message, until))
        if not self.has_entry(message):
            is_followed = self.run and self.run.number == message.run
            reader = self.run.journal if self.run and is_followed else JournalReader(message.run)
            self._send(reader.receipt(lacks_more=True))

    def take_ready(self, now: float) -> list[Output | Checks]:
        """Give the messages whose entries have come. One that has waited too long is dropped."""
        ready, waiting = [], []
        for each in self._waiting:
            if now > each.until:
                self._status.drop("unproved")
            elif self.has_entry(each.message):
                ready.append(each.message)
            else:
                waiting.append(each)
        self._status.drop("unproved", len(waiting[:-_MAX_WAITING]))
        self._waiting = waiting[-_MAX_WAITING:]
        return ready

    def confirm(self) -> None:
        """Let the aggregator forget what has been read."""
        if self.run:
            self._send(self.run.journal.receipt())

    def fail(self, what: str) -> None:
        """Only for a failure that the aggregator can foresee, as it sees the answer."""
        self._on_failure(what)
        self.give_up("failed_proof")

    def give_up(self, cause: str) -> None:
        """Have the filter start again."""
        if self.run:
            self._status.counts[f"restarts.{cause}"] += 1
            self._past_runs.append(self.run.number)
            self._send(Receipt(self.run.number, 0, has_given_up=True))
            self.run = None

    def has_entry(self, message: Output | Checks) -> bool:
        if self.run is None or self.run.number != message.run:
            return False
        expected = self.run.outputs if isinstance(message, Output) else self.run.rounds
        return message.number in expected

    def _run_of(self, number: int) -> Run | None:
        if number in self._past_runs:
            self._send(Receipt(number, 0, has_given_up=True))
            return None
        if self.run is None or self.run.number != number:
            if self.run:
                self._past_runs.append(self.run.number)
            self.run = Run(number, self._context, self._packing, self.keys, self._take_initial)
        return self.run

    def _take_initial(self, name: int) -> tuple[OwnValues, Matrix]:
        if name not in self._offered:  # it may have been withdrawn while on its way
            raise RejectedError("no_initial_state")
        return self._offered.pop(name)

    def _send(self, receipt: Receipt) -> None:
        self._context.peers.send(AGGREGATOR, receipt)
