"""An aggregator that breaks the protocol tries its guesses at a measurement on the query.

Here the query trusts it. test_cheating.py has the proofs.
"""

from dataclasses import replace

import numpy as np
import pytest

from privkf_ros.protocol.links.messages import Checks, Output, Refresh, Report
from support.release import RELEASE_0_1
from support.rig import PERIOD, Rig, in_groups, measured, sensors


class Aggregator:
    """It has its own session, the public key, and the ciphertexts that it was sent."""

    def __init__(self, document, *, released=False):
        rig = self.rig = Rig(document if released else document | {"verify": False})
        if released:
            RELEASE_0_1.downgrade(rig, "query")
        self.steps = measured(document["sensors"], 12)
        rig.fly(self.steps, 50, flush=False)
        self.output = self.last(Output)

    def last(self, kind, sender=None):
        return [m for s, _, m in self.rig.opened if isinstance(m, kind) and sender in (s, None)][-1]

    def send(self, message):
        """Give all that can be seen of the query's answer, on any link."""
        rig = self.rig
        link = rig.aggregator.peers["query"]
        payload = link.revision.encode(message, rig.key.public)
        answers = rig.query.receive(link.channel.session.seal(payload), rig.now)
        return [(each.receiver, len(each.payload)) for each in answers], answers

    def craft(self, ciphertext, steps=1, **fields):
        self.output = replace(
            self.output,
            number=self.output.number + 1,
            stamp=self.output.stamp + steps * PERIOD,
            wants_refresh=True,
        )
        return self.send(replace(self.output, blocks=[ciphertext], **fields))[0]

    def asks_whether_x_exceeds(self, guess):
        """x - guess + 2^25 is in range exactly if x is below the guess."""
        public, (reading,) = self.rig.key.public, self.last(Report, "a").measurements[0].values
        scaled = pow(int(reading), 2**52, public.n**2)
        return self.craft(public.add_plain(scaled, round((2**25 - guess) * 2**88)))


@pytest.mark.parametrize("released", [False, True])
def test_28_crafted_outputs_do_not_read_a_coordinate(released):
    aggregator, low, high = Aggregator({"sensors": sensors(3)}, released=released), -100.0, 100.0
    below, answers = aggregator.asks_whether_x_exceeds(high), set()
    for _ in range(28):
        answer = aggregator.asks_whether_x_exceeds(middle := (low + high) / 2)
        low, high = (low, middle) if answer == below else (middle, high)
        answers.add(str(answer))
    assert len(answers) == (2 if released else 1)
    assert (abs(low - aggregator.steps[-1]["a"][0]) < 2e-6) == released


def encrypted(aggregator, plaintext):
    phe = aggregator.rig.key.phe_key.public_key
    return phe.raw_encrypt(plaintext % phe.n)


@pytest.mark.parametrize(
    "extra",
    [{}, in_groups(*"abc"), in_groups(*"abc") | {"fusion": "paper"}],
    ids=["sensors", "groups", "paper"],
)
@pytest.mark.parametrize(
    "plaintext", [2**113, -(2**120), 2**900, 2**1500], ids=["range", "slot", "packing", "prime"]
)
@pytest.mark.soak_if(
    "packing-paper", "range-paper", "slot-groups", "packing-groups", "slot-paper", "prime-groups"
)
def test_an_impossible_output_is_answered_alike_never_published_and_a_lasting_error(
    extra, plaintext
):
    aggregator = Aggregator({"sensors": sensors(3), **extra})
    query = aggregator.rig.query
    possible = aggregator.craft(encrypted(aggregator, 2**88))
    assert (len(aggregator.rig.take_estimates()), query.status.doubts()) == (1, [])
    assert aggregator.craft(encrypted(aggregator, plaintext), steps=2) == possible != []
    assert aggregator.rig.take_estimates() == []
    # Whether it counted as the newest must not show either.
    assert aggregator.craft(encrypted(aggregator, 2**88), steps=-1) == []
    assert len(aggregator.rig.fly(measured("abc", 200), 70)) > 190
    assert "no honest filter gives" in query.status.doubts()[0]


def test_a_group_reports_alike_whatever_prior_it_is_given():
    """In range at the query, but out of it once the group has predicted from it."""
    reports = []
    for speed in (0, 2**24):
        aggregator = Aggregator(
            {
                "sensors": sensors(2),
                **in_groups(*"ab"),
                "fusion": "paper",
                "model": {"process_noise": 1e-9},
            }
        )
        rig, crafted = (
            aggregator.rig,
            encrypted(aggregator, ((2**25 - 1) << 88) + (speed << 88 + 144)),
        )
        output = replace(
            aggregator.output, stamp=aggregator.output.stamp + 1, covariance=np.eye(2) * 1e-20
        )
        rig.carry(aggregator.send(replace(output, blocks=[crafted]))[1])
        rig.link = lambda envelope: envelope.receiver != "query"
        rig.fly(measured("ab", 1), 66)
        reports.append(rig.aggregator.status.counts["reports"])
        assert bool(rig.parties["g1"].status.doubts()) == bool(speed)
    assert reports[0] == reports[1]


def test_the_refresh_of_an_impossible_output_holds_nothing_of_it():
    aggregator = Aggregator({"sensors": sensors(3)})
    output = replace(aggregator.output, stamp=aggregator.output.stamp + PERIOD, wants_refresh=True)
    (answer,) = aggregator.send(replace(output, blocks=[encrypted(aggregator, 2**120)]))[1]
    refresh = aggregator.rig.peek(answer)
    assert isinstance(refresh, Refresh)
    x = aggregator.rig.key.phe_key.raw_decrypt(int(refresh.rows[0])) % 2**144 / 2**36
    assert x == pytest.approx(aggregator.steps[-1]["a"][0], abs=0.2)


@pytest.mark.parametrize("covariance", [[[1, 2], [2, 1]], [[-1, 0], [0, 1]], [[1, 0.5], [0, 1]]])
def test_a_covariance_that_is_none_is_not_published(covariance):
    aggregator = Aggregator({"sensors": sensors(3)})
    aggregator.craft(aggregator.output.blocks[0], covariance=np.array(covariance, float))
    assert aggregator.rig.take_estimates() == []
    assert aggregator.rig.query.status.dropped == {"impossible": 1}


def test_a_check_outside_the_packed_range_is_answered_alike():
    aggregator = Aggregator({"sensors": sensors(3)})
    checks = aggregator.last(Checks)
    answers = [
        aggregator.send(replace(checks, blocks=[encrypted(aggregator, m)]))[0] for m in (0, 2**1500)
    ]
    assert answers[0] == answers[1] != []
    assert "no honest filter gives" in aggregator.rig.query.status.doubts()[0]


def test_verdicts_change_at_a_bounded_rate_however_fast_the_checks_come():
    listed = {f"s{n:02}": {"topic": "/t", "std": 0.05} for n in range(40)}
    aggregator = Aggregator({"sensors": listed})
    rig, checks = aggregator.rig, aggregator.last(Checks)
    sound = checks.comparisons[0]

    def accuse(places):
        for place in places:
            pairs = [replace(sound, sources=pair) for pair in ((place, 0), (0, 1))]
            offset = encrypted(aggregator, 10 * 2**place * 2**88)
            aggregator.send(replace(checks, comparisons=pairs, blocks=[offset]))
        return len(rig.query.status.left_out)

    assert accuse(range(2, 16)) == 8
    assert "is still fused: the covariance is widened" in rig.query.status.doubts()[-1]
    rig.now += 1
    assert accuse(range(16, 20)) == 10
