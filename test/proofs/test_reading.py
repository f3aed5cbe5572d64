"""An aggregator that cheats narrows no guess at a value. Release 0.2.0 shows that it could."""

from dataclasses import replace

import numpy as np
import pytest

from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.protocol.links.messages import Checks, Report, Verdict
from privkf_ros.protocol.proofs import journal
from privkf_ros.protocol.proofs.supply import Row
from support.cheating import CheatingLab, Oracle, move_reports, on
from support.ranges import CUBOID, anchors
from support.rig import in_groups, sensors

PER_AXIS = {"sensors": sensors(3, [0.01, 0.01, 0.02])}
PLAIN = {"sensors": sensors(3, 0.01)}


def tried(document, x, prepare=None, **options):
    """Give the lab, all the query's answers, and how far the guess at a's x is off."""
    lab = CheatingLab(document, origin=np.array([x, 0, 0]), **options)
    if prepare:
        prepare(lab)
    lab.fly(25)
    ciphertext = lab.last(Report, "a").measurements[0].values[0]
    true = (lab.rig.key.phe_key.raw_decrypt(int(ciphertext)) / 2**36) % 2**100
    oracle = Oracle(lab)
    guess = oracle.read(ciphertext)
    return lab, oracle.answers, abs(guess - true)


def from_the_start_as_old(lab):
    lab.claim_to_be_old()
    lab.rig.restart("query")


@pytest.mark.parametrize("released", [True, False], ids=["0.2.0", "verify_false"])
def test_made_up_checks_read_a_coordinate_from_a_query_that_trusts(released):
    document = PER_AXIS if released else PER_AXIS | {"verify": False}
    lab, _, miss = tried(document, 37.0, released=released)
    assert miss < 0.01
    assert lab.alarms == []


@pytest.mark.parametrize(
    ("verify", "prepare"),
    [(True, None), ("auto", None), ("auto", from_the_start_as_old)],
    ids=["true", "auto", "auto_as_old"],
)
def test_they_get_the_same_answers_wherever_the_vehicle_is(verify, prepare):
    document = PER_AXIS | {"verify": verify}
    (lab, here, miss), (_, there, _) = (tried(document, x, prepare) for x in (37.0, 81.0))
    assert here == there
    assert miss > 30
    status = lab.rig.query.status
    assert "too old for proofs" in status.warnings[0] if prepare else status.dropped["unproved"]


def test_where_no_honest_check_exists_even_a_query_that_trusts_takes_none():
    def answers_with_anchors(released):
        document = {"sensors": anchors()} | ({} if released else {"verify": False})
        lab = CheatingLab(document, released=released)
        for k in range(16):
            distance = np.linalg.norm(CUBOID[k % 8] - [1, 1, 1])
            lab.rig.sample(f"a{k % 8}", 2 + k / 50, [distance + k * 1e-3])
        oracle = Oracle(lab)
        oracle._is_cleared(lab.plus(lab.last(Report).measurements[0].values[0], 0), 1e3)
        return oracle.answers[-1], lab.alarms

    assert answers_with_anchors(released=True) == ([b"\1" + bytes(7)], [])
    answers, (alarm,) = answers_with_anchors(released=False)
    assert answers == []
    assert "a check that is no difference of two sources" in alarm


def test_a_query_that_trusts_takes_rounds_no_faster_than_honest_ones_come():
    lab = CheatingLab(PLAIN | {"verify": False})
    lab.fly(10)
    checks = lab.last(Checks)

    def answered():
        return sum(len(lab.send(checks)) for _ in range(40))

    assert answered() <= 16
    lab.rig.now += 1
    assert answered() in (10, 11)


def only_one_side(entry):
    first = entry.differences[0]
    return replace(first, instants=[each[:1] for each in first.instants])


def one_source_twice(entry):
    first = entry.differences[0]
    return replace(first, sources=(first.sources[0],) * 2)


def other_times(entry):
    """Where it is now, less where it was: the speed."""
    first = entry.differences[0]
    now, before = first.instants[0], first.instants[-1]
    return replace(first, instants=[now[:1] + before[1:]])


def the_same_blinding_twice(entry):
    first = entry.differences[0]
    return replace(first, readings=[*first.readings, first.readings[0]])


@pytest.mark.parametrize(
    ("forge", "alarm"),
    [
        (only_one_side, "no difference of two sources"),
        (one_source_twice, "no difference of two sources"),
        (other_times, "no difference of two sources"),
        (the_same_blinding_twice, "used before"),
    ],
)
def test_a_check_in_the_journal_has_to_be_an_honest_difference(forge, alarm):
    lab = CheatingLab(PLAIN)
    lab.fly(8)
    lab.writes = on(journal.Round, lambda entry: replace(entry, differences=[forge(entry)]))
    lab.rig.opened.clear()
    lab.fly(4)
    assert alarm in lab.alarms[0]
    assert not any(isinstance(m, Verdict) for _, _, m in lab.rig.opened)


def test_a_check_with_bent_weights_gets_no_verdict():
    """With a weight 1e-4 too large, two sound sensors would differ by 1e-4 of the place."""
    lab = CheatingLab(PLAIN)
    lab.fly(8)

    def bent(entry):
        matrix = entry.claim.matrix.copy()
        matrix[0, 0] *= 1 + 1e-4
        return replace(entry, claim=replace(entry.claim, matrix=matrix))

    lab.writes = on(journal.Round, bent)
    lab.rig.opened.clear()
    lab.fly(4)
    assert "weights that are not the filter's" in lab.alarms[0]
    assert not any(isinstance(m, Verdict) for _, _, m in lab.rig.opened)


def all_that_it_sees(lab):
    """The kinds and sizes of what the query sends to anyone, and what the aggregator can read."""
    sent = [each for each in lab.rig.wire if each.sender == "query"]
    messages = [lab.rig.peek(each) for each in sent]
    return [
        (each.receiver, type(message), getattr(message, "rulings", None), len(each.payload))
        for each, message in zip(sent, messages, strict=True)
        if not isinstance(message, Greeting)
    ]


@pytest.mark.parametrize("extra", [{}, in_groups("ab", "c")], ids=["sensors", "groups"])
def test_whether_the_tags_fit_shows_in_nothing_that_the_query_sends(extra):
    """It may add a reading, less a guess at it. Then they fit if the guess was right."""
    views = []
    for metres in (0.0, 1e-9, 2.0**26):
        lab = CheatingLab(PLAIN | extra)
        lab.fly(5)
        lab.rig.wire.clear()
        lab.hears = move_reports(lab, metres)
        lab.fly(10)
        lab.behave()
        lab.fly(10)
        assert bool(lab.alarms) == bool(metres)
        views.append(all_that_it_sees(lab))
    assert views[0] == views[1] == views[2] != []


def test_after_one_false_check_no_verdict_changes():
    """Else it could try one guess after the other, and see which of them passes."""
    lab = CheatingLab(PLAIN)
    lab.says = on(Checks, lambda c: replace(c, blocks=[lab.plus(c.blocks[0], 1, 0)]))
    lab.fly(3)
    lab.behave()
    measure = lab.rig.sample
    lab.rig.sample = lambda n, t, y: measure(n, t, np.add(y, [0.5 * (t - 2) * (n == "a"), 0, 0]))
    estimates = lab.fly(60)
    assert {m.rulings for _, _, m in lab.rig.opened if isinstance(m, Verdict)} == {bytes(3)}
    assert "a disagrees, and is still fused" in " ".join(lab.rig.query.status.doubts())
    assert estimates[-1].position_covariance[0, 0] > 0.3**2


@pytest.mark.parametrize("verify", [True, False])
def test_with_proofs_the_aggregator_and_a_group_cannot_take_the_guards_noise_out(
    verify, monkeypatch
):
    """They solve each update for the weighted mean, and take off the noise as they see it."""
    listed = sensors(3, 0.5) | sensors(1, 0.002)
    document = {"sensors": listed, **in_groups(*"abc"), "privacy": {"colluding": 1}}
    lab, seen = CheatingLab(document | {"verify": verify, "cross_check": False}), []
    cover = Row.cover

    def noting(row):
        term = cover(row)
        if row.supply.source == "g1" and type(row.supply).__name__ != "PadSupply":
            seen.append(((term.plain + 2**143) % 2**144 - 2**143) / 2**36)
        return term

    monkeypatch.setattr(Row, "cover", noting)
    states = np.array([each.state[::3] for each in lab.fly(60)])
    reports = [m for s, _, m in lab.rig.opened if s == "a" and hasattr(m, "measurements")]
    readings = np.array([each.measurements[0].values[0] for each in reports])
    features = np.column_stack([states[19:-1], states[20:, 0], seen[20:], np.ones(40)])
    fit = np.linalg.lstsq(features, readings[20:], rcond=None)[0]
    miss = np.std(features @ fit - readings[20:]) / 0.002
    assert miss > 0.18 if verify else miss < 0.03
