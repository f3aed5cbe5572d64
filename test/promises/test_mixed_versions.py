"""Parties have different owners, who upgrade at different times."""

from dataclasses import replace

import numpy as np
import pytest

from privkf_ros.api import parse_deployment
from support.release import RELEASE_0_1, RELEASE_0_2, each_release
from support.rig import DT, Rig, in_groups, measured, sensors

DOCUMENTS = {
    "sensors": {"sensors": sensors(3), "orientation": "a", "privacy": {"colluding": 0}},
    "groups": {"sensors": sensors(3), **in_groups("ab", "c")},
    "paper": {"sensors": sensors(3), **in_groups("ab", "c"), "fusion": "paper"},
}
MIXES = [
    pytest.param(document, old, id=f"{name}-{party}-{'old' if old == [party] else 'new'}")
    for name, document in DOCUMENTS.items()
    for parties in [parse_deployment(document).parties]
    for party in parties
    if party not in ("b", "c", "g2")
    for old in ([party], [other for other in parties if other != party])
]


def flown(release, document, old):
    rig = Rig(document)
    for party in old:
        release.downgrade(rig, party)
    rig.advance(3.0)
    for k, readings in enumerate(measured("abc", 20), 100):
        for name, position in readings.items():
            rig.sample(name, k * DT, position, quaternion=(0, 0, 0.6, 0.8))
    return rig, rig.take_estimates()


@each_release
@pytest.mark.parametrize(("document", "old"), MIXES)
def test_any_mix_gives_the_releases_estimates(release, document, old):
    rig, estimates = flown(release, document, old)
    _, expected = flown(release, document, parse_deployment(document).parties)
    assert len(estimates) == len(expected) == 20
    for ours, theirs in zip(estimates, expected, strict=True):
        np.testing.assert_allclose(ours.state, theirs.state, rtol=0, atol=1e-5)
        assert ours.orientation == theirs.orientation
    assert not any(party.status.dropped["malformed"] for party in rig.parties.values())


@pytest.mark.parametrize(("old", "new"), [("query", "aggregator"), ("aggregator", "query")])
def test_a_party_that_cannot_cross_check_is_named(old, new):
    rig, _ = flown(RELEASE_0_1, DOCUMENTS["sensors"], [old])
    assert rig.parties[new].status.warnings[:1] == [
        f"no cross-checks are made; upgrade privkf_ros on the host of {old}"
    ]


@pytest.mark.parametrize("groups", [{}, in_groups("ab", "c", "d")], ids=["sensors", "groups"])
@pytest.mark.parametrize("old", ["query", "aggregator"])
def test_cross_checks_go_on_with_the_release_that_brought_them(old, groups):
    rig = Rig({"sensors": sensors(4, 0.002), **groups})
    rig.restart("query", replace(rig.deployment, verify=False))
    RELEASE_0_2.downgrade(rig, old)
    rig.advance(3.0)
    steps = measured("abcd", 50, std=0.002)
    rig.fly([step | {"d": step["d"] + [0.5, 0, 0]} for step in steps], 100)
    source = "g3" if groups else "d"
    assert rig.query.status.left_out == [source]
    assert rig.aggregator.status.figures(rig.now)["left_out"] == source
    assert not any(
        "upgrade" in text for party in rig.parties.values() for text in party.status.warnings
    )


@pytest.mark.parametrize(("version", "outdated"), [(2, "aggregator"), (0, "a")])
def test_a_version_that_cannot_work_names_the_party_to_upgrade(version, outdated):
    rig = Rig({"sensors": sensors(1)})
    rig.link = lambda e: (
        e.sender != "a" or e.version != 1 or rig.inject(replace(e, version=version))
    )
    rig.advance(5.0)
    (problem,) = rig.aggregator.status.problems(rig.now)
    assert problem.endswith(f"upgrade privkf_ros on the host of {outdated}")
    rig.link = lambda envelope: True
    assert len(rig.fly(measured("a", 5), 300)) == 5
    assert rig.aggregator.status.problems(rig.now) == []
