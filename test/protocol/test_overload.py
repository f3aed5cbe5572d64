"""A party that falls behind answers only the newest, and loses nothing that it has been sent."""

import numpy as np
import pytest

from privkf_ros.protocol.links.messages import Output, PlainReport, Report
from privkf_ros.sensing.sample import Sample
from support.rig import DT, PERIOD, START, Rig, assert_matches, in_groups, measured, path, sensors

X0 = np.zeros(6)


def behind(document, kind):
    """Give a rig whose messages of this kind pile up, and the pile."""
    rig, held = Rig(document, X0), []
    for party in rig.parties.values():
        party.backlog.may_skip = True
    rig.link = lambda envelope: not isinstance(rig.peek(envelope), kind) or held.append(envelope)
    return rig, held


def catch_up(rig, held):
    envelopes, held[:] = held.copy(), []
    party = rig.parties[envelopes[0].receiver]
    rig.carry(party.receive_all(envelopes, rig.now) + party.poll(rig.now))


@pytest.mark.parametrize(
    ("extra", "kind"),
    [({}, Report), ({}, Output), (in_groups("ab"), PlainReport)],
    ids=["aggregator", "query", "manager"],
)
def test_a_backlog_gives_one_estimate_with_all_of_it(extra, kind):
    (rig, held), steps = behind({"sensors": sensors(2), **extra}, kind), measured("ab", 30)
    expected = rig.expected(steps, X0)
    for first in range(0, 30, 10):
        rig.fly(steps[first : first + 10], first, flush=False)
        catch_up(rig, held)
        assert_matches(rig.take_estimates(), [expected[first + 9]])
    assert rig.query.status.dropped["overload"] == (27 if kind is Output else 0)


def test_a_sensor_with_a_backlog_sends_one_report_at_the_newest():
    rig, held = behind({"sensors": sensors(1)}, Report)
    samples = [Sample(START + k * PERIOD, None, path(k * DT).tolist()) for k in range(8)]
    rig.sensors["a"].role.measure(samples)
    rig.carry(rig.sensors["a"].take_outbox())
    assert [rig.peek(each).stamp for each in held] == [samples[-1].stamp]
    assert rig.sensors["a"].status.dropped == {"overload": 7}


def test_one_hiccup_slows_nobody_down():
    (rig, held), steps = behind({"sensors": sensors(2)}, Report), measured("ab", 60)
    rig.fly(steps[:10], flush=False)
    catch_up(rig, held)
    rig.link = lambda envelope: True
    assert len(rig.fly(steps[10:], 10)) == 1 + 50
