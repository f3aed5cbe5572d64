"""What a sensor's timing and its R say of the flight, and how much an anchor's noise hides."""

import numpy as np
import pytest

from privkf_ros.api import parse_deployment
from privkf_ros.privacy.audit import audit
from privkf_ros.privacy.audit_text import verdict, who_learns_what
from privkf_ros.protocol.links.messages import Report
from support.ranges import anchors
from support.rig import DT, Rig, in_groups, sensors

GUARDED = {"privacy": {"colluding": 0}, "verify": False}


def reports_of(rig, sensor):
    return [m for sender, _, m in rig.opened if sender == sensor and isinstance(m, Report)]


def with_no_filter(document):
    """Only the sensors' reports matter."""
    rig = Rig(document)
    rig.aggregator.role.handle = lambda *_: None
    return rig


@pytest.mark.parametrize("speed", [0, 0.005, 0.01, 0.02, 0.05, 0.3])
@pytest.mark.parametrize("grid", [0.01, 0.02])
def test_on_a_grid_with_jitter_no_report_is_missing_at_any_speed(speed, grid):
    rig, random = with_no_filter({"sensors": sensors(1, grid / 2)}), np.random.default_rng(1)
    start = np.array([1.0, 2, 3]) + np.array([0.35, 0.1, -0.2]) * grid
    for k in range(400):
        true = start + np.array([0.8, 0.6, 0]) * speed * k * DT
        rig.sample("a", k * DT, np.round((true + random.normal(0, 0.002, 3)) / grid) * grid)
    stamps = np.array([each.stamp for each in reports_of(rig, "a")])
    assert np.count_nonzero(stamps >= stamps[0] + 10**9) == 350


def test_under_the_guard_a_float32_drivers_r_does_not_show_the_place():
    stated = set()
    for x in (3.0, 300.0, 500.0, 5000.0):
        rig, random = with_no_filter({"sensors": sensors(3), **GUARDED}), np.random.default_rng(1)
        for k in range(20):
            rig.sample("a", k * DT, np.float32(random.normal([x, 2, 1], 0.05)))
        stated |= {each.measurements[0].observation.noise[0, 0] for each in reports_of(rig, "a")}
    assert len(stated) == 1


@pytest.mark.parametrize("distance", [14.1, 20.0])
def test_an_anchor_beyond_its_usual_range_adds_the_noise_that_r_leaves_out(distance):
    """The guard hides only R. A margin m takes m^2 / (1 - m^2) of a variance, without checks."""
    places = [[10, 0, 0], [-10, 0, 0], [0, 10, 0], [0, -10, 0], [0, 0, 10], [0, 0, -10]] * 2
    listed = anchors(places, noiseless=True)
    rig = with_no_filter({"sensors": listed, "room": 10, **GUARDED})
    for k in range(300):
        rig.sample("a0", k * DT, [distance])
    reports = reports_of(rig, "a0")
    plaintexts = [rig.key.phe_key.raw_decrypt(int(m.measurements[0].values[0])) for m in reports]
    n = rig.key.public.n
    added = np.var([((each + n // 2) % n - n // 2) / 2**36 for each in plaintexts]) / 0.1**2
    left = 1 / (1 + 2 / 9)
    beyond = max(distance**2 / 200 - 1, 0) * left * 0.09 / (left - 0.09)
    assert added == pytest.approx(0.01 + beyond, rel=0.3)
    assert reports[0].measurements[0].observation.noise[0, 0] == pytest.approx(0.1**2 * 1.01)


def said(document):
    deployment = parse_deployment(document)
    result = audit(deployment)
    return " ".join([*verdict(deployment, result), *who_learns_what(deployment, result).values()])


def test_the_audit_states_what_cannot_be_mended():
    guarded = {"sensors": sensors(3), **in_groups(*"abc"), "privacy": {"colluding": 1}}
    text = said(guarded | {"verify": True})
    for words in (
        "on a grid as coarse as that deviation can still be guessed exactly",
        "something of the place or the speed",
        "when a fast sensor has skipped a sample",
        "from proofs, each report's stamp, H, R",
        "can still drop, delay and leave out",
    ):
        assert words in text
    assert "margin fails against a group with the aggregator" not in text
    unproved = said(guarded | {"verify": False})
    assert "margin fails against a group with the aggregator" in unproved
    assert "can steer, and read any value from the verdicts" in unproved
    assert "It can refuse proofs from the start" in said(guarded)
