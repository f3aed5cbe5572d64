"""With proofs, weights are narrow and each axis has its own slot. No estimate may suffer."""

import numpy as np
import pytest

from privkf_ros.estimation.kalman import Observation
from privkf_ros.protocol.links.messages import Checks, Initial, Output, Refresh, Report
from support.cheating import CheatingLab, on, with_measurement
from support.release import RELEASE_0_2
from support.rig import Rig, assert_matches, in_groups, measured, sensors
from support.untidy import UTM

PER_AXIS = {"sensors": sensors(3, [0.01, 0.02, 0.05])}
LABS = {
    "equal": {"sensors": sensors(3)},
    "per_axis": PER_AXIS,
    "groups": PER_AXIS | in_groups("ab", "c"),
    "acceleration": PER_AXIS | {"model": {"type": "constant_acceleration"}},
    "slow": {"sensors": sensors(3, [2, 3, 5]), "model": {"process_noise": 1e-4}},
}


def sent(rig, kind):
    return [message for _, _, message in rig.opened if isinstance(message, kind)]


@pytest.mark.parametrize("name", LABS)
def test_the_estimates_are_a_plain_filters_with_utm_coordinates(name):
    size = 9 if name == "acceleration" else 6
    start = np.pad(UTM, (0, size - 3))
    rig, steps = Rig(LABS[name], start), measured("abc", 60, std=0.01, origin=UTM)
    assert_matches(rig.fly(steps), rig.expected(steps, start))
    assert rig.query.status.counts["proved"] == 60
    assert rig.query.status.counts["checks"] > 10
    assert rig.query.status.doubts() == []


@pytest.mark.parametrize(("verify", "shifts"), [(True, [0, 288, 576]), (False, [0, 0, 0])])
def test_each_axis_is_encrypted_where_the_format_says(verify, shifts):
    rig = Rig(PER_AXIS | {"verify": verify})
    rig.sample("a", 0, [1, 2, 3])
    (report,) = sent(rig, Report)
    plain = [rig.key.phe_key.raw_decrypt(int(each)) for each in report.measurements[0].values]
    assert plain == [value << (36 + shift) for value, shift in zip((1, 2, 3), shifts, strict=True)]


@pytest.mark.parametrize("verify", [True, False])
def test_only_without_proofs_do_the_query_and_the_aggregator_encrypt(verify):
    rig = Rig(PER_AXIS | {"verify": verify}, np.zeros(6))
    rig.fly(measured("abc", 12, std=0.01))
    assert all(sent(rig, kind) for kind in (Initial, Refresh, Output, Checks))
    assert any(each.rows for each in sent(rig, Initial | Refresh)) != verify
    for party in (rig.query, rig.aggregator):
        assert party._encryptor.has_encrypted != verify


def test_a_report_whose_axes_mix_is_dropped_where_they_are_kept_apart():
    def mixed(report):
        stated = report.measurements[0].observation
        noise = stated.noise + 1e-5 * np.ones((3, 3))
        return with_measurement(report, observation=Observation(stated.matrix, noise))

    lab = CheatingLab(PER_AXIS)
    lab.hears = lambda message, peer: on(Report, mixed)(message) if peer == "a" else message
    assert np.abs(lab.errors(lab.fly(10))).max() < 0.15
    assert lab.rig.aggregator.status.dropped == {"malformed": 10}
    assert lab.alarms == []


def test_a_report_that_was_packed_for_proofs_is_not_fused_without_them():
    rig, late = Rig(PER_AXIS), []
    rig.link = lambda envelope: not isinstance(rig.peek(envelope), Report) or late.append(envelope)
    rig.sample("a", 0, [1, 2, 3])
    report = rig.peek(late[0])
    rig.link = lambda envelope: True
    RELEASE_0_2.downgrade(rig, "query")
    rig.advance(4.0)
    rig.parties["a"].peers.send(
        "aggregator", with_measurement(report, stamp=report.stamp + 3 * 10**9)
    )
    rig.carry(rig.parties["a"].take_outbox())
    steps = measured("abc", 5, std=0.01)
    estimates = rig.fly(steps, 150)
    np.testing.assert_allclose(estimates[-1].position, steps[-1]["a"], atol=0.05)
    assert rig.aggregator.status.dropped["out_of_order"] == 1
