"""`verify`: when the query insists on proofs, and what it says where it cannot."""

from dataclasses import replace

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from privkf_ros.api import PrivkfError, parse_deployment
from privkf_ros.protocol.links.messages import Output, Verdict
from support.cheating import CheatingLab, move_reports, on
from support.faults import Flight, Source, during
from support.release import RELEASE_0_2, each_release
from support.rig import Rig, in_groups, measured, sensors

PLAIN = {"sensors": sensors(3, 0.01)}
GROUPS = PLAIN | in_groups("ab", "c")


def fly(rig, first=100):
    rig.advance(rig.now + 0.6)
    return rig.fly(measured("abc", 10, std=0.01), first)


def is_proved(rig):
    return {"true": True, "false": False}[rig.query.status.figures(rig.now)["proved"]]


def without_the_file_of_b(rig):
    keys = rig.keyrings["query"]
    return {"keys": replace(keys, far_peers={s: k for s, k in keys.far_peers.items() if s != "b"})}


def with_another_file_of_b(rig):
    keys, other = rig.keyrings["query"], X25519PrivateKey.generate().public_key()
    return {"keys": replace(keys, far_peers=keys.far_peers | {"b": other})}


def without_noise(rig):
    document = rig.document | {"sensors": {name: {"topic": "/t"} for name in "abc"}}
    return {"deployment": parse_deployment(document, for_query=True)}


def with_the_default_process_noise(rig):
    return {"deployment": parse_deployment(rig.document | {"model": {}})}


@pytest.mark.parametrize("document", [PLAIN, GROUPS], ids=["sensors", "groups"])
@pytest.mark.parametrize(("verify", "proved"), [("auto", True), (True, True), (False, False)])
def test_a_sound_lab_has_nothing_to_say(document, verify, proved):
    rig = Rig(document | {"verify": verify})
    assert len(fly(rig)) == 10
    assert is_proved(rig) == proved
    assert not any(party.status.warnings or party.status.dropped for party in rig.parties.values())


@pytest.mark.parametrize(
    ("copy", "advice"),
    [
        (without_the_file_of_b, "cannot read b.public.json; copy that"),
        (with_another_file_of_b, "b has another key; copy b.public.json again"),
        (without_noise, "leaves out noise; give the query the same deployment"),
        (with_the_default_process_noise, "has another noise than the query; give the query"),
    ],
)
def test_auto_goes_on_without_proofs_and_says_what_to_copy(copy, advice):
    rig = Rig(PLAIN | {"model": {"process_noise": 9}})
    rig.restart("query", **copy(rig))
    assert len(fly(rig)) == 10
    (warning,) = rig.query.status.warnings
    assert advice in warning
    assert not is_proved(rig)
    assert rig.query.status.doubts() == []


@pytest.mark.parametrize("copy", [without_the_file_of_b, without_noise])
def test_true_does_not_start_a_query_that_could_never_publish(copy):
    rig = Rig(PLAIN | {"verify": True})
    with pytest.raises(PrivkfError, match="`verify: true` cannot be met, as the query"):
        rig.restart("query", **copy(rig))


@each_release
@pytest.mark.parametrize(("document", "old"), [(PLAIN, "aggregator"), (PLAIN, "b"), (GROUPS, "g2")])
def test_auto_names_the_party_to_upgrade_and_proves_once_it_is(release, document, old):
    rig = Rig(document)
    release.downgrade(rig, old)
    rig.advance(3.0)
    assert len(fly(rig, 150)) == 10
    assert not is_proved(rig)
    assert any(
        f"proofs; upgrade privkf_ros on the host of {old}" in w for w in rig.query.status.warnings
    )
    rig.restart(old)
    rig.advance(7.0)
    assert len(fly(rig, 350)) == rig.query.status.counts["proved"] == 10


def test_an_old_member_of_a_group_is_no_obstacle():
    rig = Rig(GROUPS)
    RELEASE_0_2.downgrade(rig, "a")
    assert len(fly(rig)) == rig.query.status.counts["proved"] == 10


@pytest.mark.parametrize("verify", [True, "auto"])
def test_once_proved_an_old_sensor_is_left_out_and_named(verify):
    rig = Rig(PLAIN)
    rig.restart("query", parse_deployment(PLAIN | {"verify": verify}))
    fly(rig)
    RELEASE_0_2.downgrade(rig, "b")
    assert len(fly(rig, 200)) == 10
    assert rig.query.status.counts["proved"] == 20
    assert rig.aggregator.status.dropped["untagged"] == 10
    assert "b is too old for proofs; upgrade" in rig.query.status.problems(rig.now)[0]


@pytest.mark.parametrize(("verify", "steps_before"), [(True, 0), (True, 5), ("auto", 5)])
def test_an_aggregator_that_claims_to_be_old_gets_nothing_published(verify, steps_before):
    lab = CheatingLab(PLAIN | {"verify": verify})
    lab.fly(steps_before)
    lab.claim_to_be_old()
    lab.fly(15)
    hears, moves = lab.hears, move_reports(lab)
    lab.hears = lambda message, peer: moves(hears(message, peer))
    assert lab.fly(120) == []
    assert "nothing is published, as the aggregator is too old for proofs" in lab.alarms[0]


def test_an_aggregator_that_just_leaves_the_proofs_out_is_caught():
    lab = CheatingLab(PLAIN | {"verify": "auto"})
    lab.fly(5)
    lab.says = on(Output, lambda output: replace(output, has_proof=False))
    assert lab.fly(60) == []
    assert "it sent a message without a proof" in lab.alarms[0]


def test_an_aggregator_that_holds_the_journal_back_is_named():
    lab = CheatingLab(PLAIN)
    lab.says = lambda message, peer: None if type(message).__name__ == "Excerpt" else message
    assert lab.fly(110) == []
    assert lab.alarms == ["the aggregator's estimates are not published, as they cannot be proved"]
    lab.behave()
    assert len(lab.fly(5)) >= 5
    assert lab.alarms == []


def test_without_proofs_auto_sends_no_verdict_but_widens_and_names():
    sources = {name: Source() for name in "bc"}
    sources["a"] = Source(0.002, fault=during(0.3, 9, lambda t, y: np.add(y, [0.5 * t, 0, 0])))
    flight = Flight(sources, 2.5, prepare=lambda rig: RELEASE_0_2.downgrade(rig, "aggregator"))
    assert not any(isinstance(message, Verdict) for _, _, message in flight.rig.opened)
    assert flight.out == []
    assert np.abs(flight.errors[-1, 0]) > 0.8
    assert flight.honest_share(1.2) > 0.98
    assert "query: a disagreed with the others, and was still fused" in " ".join(flight.warnings)
    assert flight.rig.query.status.problems(flight.rig.now) == []


def test_paper_fusion_says_plainly_that_it_is_not_proved():
    document = GROUPS | {"fusion": "paper"}
    rig = Rig(document)
    assert len(fly(rig)) == 10
    assert "not proved, as `fusion: paper` has no proofs" in rig.query.status.warnings[-1]
    with pytest.raises(PrivkfError, match="verify: `fusion: paper` cannot be proved"):
        parse_deployment(document | {"verify": True})


@pytest.mark.parametrize("value", ["yes please", 1, None, []])
def test_another_value_is_refused(value):
    with pytest.raises(PrivkfError, match="verify: expected auto, true or false"):
        parse_deployment(PLAIN | {"verify": value})
