"""Play an aggregator that cheats. It has its own session keys, the public key, and nothing else."""

from dataclasses import replace

import numpy as np

from privkf_ros.protocol.links import codec
from privkf_ros.protocol.links.greeting import Agreement, Greeting, Proofs
from privkf_ros.protocol.links.messages import Checks, Comparison, Output, Report, Verdict
from privkf_ros.protocol.proofs import journal
from support.release import RELEASE_0_2
from support.rig import DT, SECOND, START, Rig, path


class CheatingLab:
    """`hears` and `says` give what is to take the place of a message to it, or from it."""

    def __init__(self, document, *, released=False, origin=0.0, x0=None):
        self.rig = rig = Rig(document if released else {"verify": True} | document, x0)
        self.released, self.origin, self.step = released, origin, 0
        self.random = np.random.default_rng(1)
        if released:
            for party in list(rig.parties):
                RELEASE_0_2.downgrade(rig, party)
        rig.advance(3.0)
        rig.link = self._meddle
        self.behave()

    def behave(self):
        self.hears = self.says = lambda message, peer: message
        self.writes = lambda entry: entry

    def fly(self, steps):
        rig = self.rig
        for k in range(self.step, self.step + steps):
            self._edit_journal()
            for name, sensor in rig.document["sensors"].items():
                y = self.origin + path(k * DT) + self.random.normal(size=3) * sensor["std"]
                rig.sample(name, 2 + k * DT, y)
        self.step += steps
        return rig.take_estimates()

    def errors(self, estimates):
        times = [(each.stamp - START) / SECOND - 2 for each in estimates]
        truth = np.reshape([self.origin + path(t) for t in times], (-1, 3))
        return np.reshape([each.position for each in estimates], (-1, 3)) - truth

    @property
    def alarms(self):
        return [text for text in self.rig.query.status.doubts() if "aggregator" in text]

    @property
    def form(self):
        """The weights that it keeps."""
        if self.released:
            return self.rig.aggregator._filter.state
        return self.rig.aggregator.role._aggregator._keeper.state.form

    def last(self, kind, sender=None):
        opened = reversed(self.rig.opened)
        return next(m for s, _, m in opened if isinstance(m, kind) and sender in (s, None))

    def plus(self, ciphertext, metres, scale=36):
        """Add to the first lane of the first row."""
        return self.rig.key.public.add_plain(ciphertext, round(metres * 2**scale))

    def send(self, message):
        """Give the query's answers to a message of the aggregator's own making."""
        rig = self.rig
        sealed = rig.aggregator.peers["query"].channel.session.seal(self._encode(message))
        return [rig.peek(each) for each in rig.query.receive(sealed, rig.now)]

    def take_again(self, source, report):
        """Feed the filter a report that it has kept."""
        session = self.rig.parties[source].peers["aggregator"].channel.session
        self.rig.inject(session.seal(self._encode(report)))

    def claim_to_be_old(self):
        """Greet as 0.2.0 does, and never hear of proofs."""

        def says(message, peer):
            if isinstance(message, Greeting):
                agreement = Agreement(differing=message.agreement.differing, revision=2)
                return replace(message, agreement=agreement)
            return message

        self.says = says
        self.hears = lambda m, peer: replace(m, proofs=Proofs()) if isinstance(m, Greeting) else m

    def _encode(self, message):
        return codec.encode(message, self.rig.key.public, 2 if self.released else 3)

    def _meddle(self, envelope):
        rig = self.rig
        if "aggregator" not in (envelope.sender, envelope.receiver):
            return True
        if not (message := rig.peek(envelope)):
            return True
        is_heard = envelope.receiver == "aggregator"
        peer = envelope.sender if is_heard else envelope.receiver
        changed = self.hears(message, peer) if is_heard else self.says(message, peer)
        if changed is message:
            return True
        if changed is not None:
            session = rig.aggregator.peers[peer].channel.session
            cipher = session._opener if is_heard else session._sealer
            nonce = envelope.sequence.to_bytes(12, "big")
            payload = cipher.encrypt(nonce, self._encode(changed), envelope.header())
            rig.inject(replace(envelope, payload=payload))
        return False

    def _edit_journal(self):
        prover = None if self.released else self.rig.aggregator.role._aggregator._prover
        if hasattr(prover, "_writer"):
            prover._write = lambda e: prover._writer.write(journal.entry_bytes(self.writes(e)))


def on(kind, change):
    """Make a `hears`, `says` or `writes` that changes only one kind."""
    return lambda message, *_: change(message) if isinstance(message, kind) else message


def with_measurement(report, **fields):
    return replace(report, measurements=[replace(report.measurements[0], **fields)])


def move_reports(lab, metres=1.0):
    def move(report):
        first, *others = report.measurements[0].values
        return with_measurement(report, values=[lab.plus(first, metres), *others])

    return on(Report, move)


def move_outputs(lab, metres):
    def move(output):
        first, *others = output.blocks
        return replace(
            output, blocks=[lab.plus(first, metres, 88 if lab.released else 68), *others]
        )

    return on(Output, move)


class Oracle:
    """It calls a sensor doubtful, and sends a value plus a large constant as a check.

    "Cleared" then says whether the sum is small beside the variance that it has made up.
    """

    CONSTANT = 1000.0

    def __init__(self, lab, number=10**6):
        self.lab, self.number, self.jumps, self.answers = lab, number, 0, []
        self.honest = lab.last(Checks)

    def read(self, ciphertext):
        """Give the first lane of an input, by holding it against a zero of its own."""
        zero = self.lab.rig.key.phe_key.public_key.raw_encrypt(0)
        return self.CONSTANT * (self._threshold(ciphertext) / self._threshold(zero) - 1)

    def _threshold(self, ciphertext):
        block = self.lab.plus(pow(int(ciphertext), 2**52, self.lab.rig.key.public.n**2), 1e3, 88)
        low, high = 0.4 * self.CONSTANT, 1.6 * self.CONSTANT
        for _ in range(20):
            std = (low + high) / 2
            low, high = (low, std) if self._is_cleared(block, std) else (std, high)
        return low

    def _is_cleared(self, block, std):
        self.jumps = self.jumps % 200 + 1
        self.lab.rig.now += 1  # verdicts change no faster
        width = len(self.lab.last(Report).measurements[0].observation.matrix[0])
        fused = bytes([1] * len(self.honest.standings))
        pair = Comparison((0, 1), (self.jumps, 0), np.eye(1, width), [std**2], [1e-3])
        self._ask(replace(self.honest, standings=fused, comparisons=[], blocks=[]))
        doubting = replace(self.honest, standings=b"\2" + fused[1:], comparisons=[pair])
        rulings = [self._ask(replace(doubting, blocks=[block])) for _ in range(3)]
        return rulings[-1] == [1]

    def _ask(self, checks):
        self.number += 1
        answers = self.lab.send(replace(checks, number=self.number))
        self.answers.append([getattr(each, "rulings", type(each)) for each in answers])
        return [each.rulings[0] for each in answers if isinstance(each, Verdict)]
