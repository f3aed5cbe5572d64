"""A party is a role and its links. Give it envelopes and the time; it gives back envelopes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from privkf_ros.crypto.channel import Envelope
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.keyring import Keyring
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.deployment.settings import AGGREGATOR, Deployment
from privkf_ros.errors import RejectedError
from privkf_ros.protocol.links.backlog import Backlog
from privkf_ros.protocol.links.messages import Message
from privkf_ros.protocol.links.peers import Greeter, Peers
from privkf_ros.status import Status


@dataclass(frozen=True, repr=False)
class Context:
    """What every role is given. It has the Paillier public key, and no way to decrypt."""

    name: str
    deployment: Deployment
    key: PublicKey
    encryptor: Encryptor
    peers: Peers
    backlog: Backlog
    status: Status


def make_context(deployment: Deployment, keys: Keyring, *, predicts: bool = False) -> Context:
    """A query that `predicts` has to agree with the aggregator on the process noise too."""
    status = Status()
    for warning in keys.warnings:
        status.warn(warning)
    peers = Peers(deployment, keys, status, predicts=predicts)
    status.watch(peers)
    encryptor = Encryptor(keys.paillier, textbook=deployment.textbook_encryption)
    backlog = Backlog(deployment, peers, status)
    return Context(keys.party, deployment, keys.paillier, encryptor, peers, backlog, status)


class Role(Greeter, Protocol):
    """What a party asks of the role that it runs."""

    @property
    def is_ready(self) -> bool:
        """Whether it has what it needs to take a step."""

    @property
    def wake_at(self) -> float: ...

    def handle(self, peer: str, message: Message, now: float) -> None:
        """Act on a message. Raises RejectedError for one that does not fit."""

    def poll(self, now: float) -> None:
        """Do what is due."""


RoleType = TypeVar("RoleType", bound=Role, covariant=True)


class Party(Generic[RoleType]):
    """After a call on `role` itself, such as with a sample, `take_outbox` gives what it sent."""

    def __init__(self, context: Context, role: RoleType) -> None:
        self.name, self.role, self.status = context.name, role, context.status
        self.peers, self.backlog = context.peers, context.backlog
        self.peers.greeter = role
        self._encryptor = context.encryptor
        self._is_source = self.name in context.deployment.sources

    def receive(self, envelope: Envelope, now: float) -> list[Envelope]:
        return self.receive_all([envelope], now)

    def receive_all(self, envelopes: Iterable[Envelope], now: float) -> list[Envelope]:
        """Take all that has come since the last call. What is bad is dropped and counted."""
        self.peers.start_batch()
        for envelope in envelopes:
            try:
                message = self.peers.open(envelope, now)
                if message and not self.backlog.holds_back(envelope.sender, message):
                    self.role.handle(envelope.sender, message, now)
            except RejectedError as error:
                self.status.drop(error.cause)
        for message in self.backlog.release():
            try:
                self.role.handle(AGGREGATOR, message, now)
            except RejectedError as error:
                self.status.drop(error.cause)
        return self.take_outbox()

    def poll(self, now: float) -> list[Envelope]:
        """Do what is due. Call it after `receive_all`, and whenever `wake_at` has come."""
        self.peers.keep_alive(now)
        self.role.poll(now)
        return self.take_outbox()

    def take_outbox(self) -> list[Envelope]:
        return self.peers.take_outbox()

    @property
    def wake_at(self) -> float:
        return min(self.peers.wake_at, self.role.wake_at)

    def is_connected(self, now: float) -> bool:
        """Tell whether the role is ready and every peer is there, so that no sample is lost."""
        return self.role.is_ready and self.peers.are_all_present(now)

    @property
    def _encrypts(self) -> bool:
        """With proofs, only the sources do."""
        return self._is_source or self._encryptor.has_encrypted

    @property
    def prepared(self) -> bool:
        return not self._encrypts or self._encryptor.prepared

    @property
    def needs_preparing(self) -> bool:
        """Whether enough work has piled up to be worth a wake-up."""
        return not self.prepared and self._encryptor.is_low

    def prepare(self, *, only_for_next_step: bool = False) -> bool:
        """Do a little work ahead, and tell whether there was any. Call it while idle."""
        return self._encrypts and self._encryptor.prepare(only_randomisers=only_for_next_step)
