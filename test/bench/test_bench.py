"""That the benchmark measures the right thing. Nothing here depends on how long anything takes."""

import json

import numpy as np
import pytest

from privkf_ros.bench.baseline import Baseline
from support import reference
from support.command import privkf
from support.rig import DT, measured, private_key

F, Q = reference.kinematic("constant_velocity", DT, 4)
H, R = reference.observe(6), np.eye(3) * 0.05**2


@pytest.mark.parametrize("groups", [0, 2])
def test_the_baseline_computes_the_papers_equations(groups):
    baseline, steps = Baseline(private_key(), 4, groups, [0.05] * 3), measured("abcd", 2)
    for step in steps:
        baseline.step(np.array(list(step.values())))
    if groups:
        grouped = [[[(H, R, step[n]) for n in pair] for pair in ("ac", "bd")] for step in steps]
        expected = reference.protocol_2_as_printed(np.zeros(6), np.eye(6), F, Q, grouped)
    else:
        plain = [(F, Q, [(H, R, y) for y in step.values()]) for step in steps]
        expected = reference.kalman(np.zeros(6), np.eye(6), plain)
    np.testing.assert_allclose(baseline.state, expected[-1][0], atol=1e-7)


def test_it_reports_every_role_and_every_growth(capsys, monkeypatch):
    monkeypatch.setenv("PRIVKF_NO_C", "")  # it sets that, so have it put back
    assert privkf("bench", "--quick", "--json", "--only", "roles", "growth") == 0
    results = json.loads(capsys.readouterr().out)
    assert [len(case["product"]["roles"]) for case in results["roles"]] == [3, 3, 4, 4]
    for case in results["roles"]:
        assert case["product"]["bytes"] > 4 * 512
        for times in case["product"]["roles"].values():
            assert 0 < times["critical_ms"]["median"] <= times["total_ms"]["median"]
    assert len({case["what"] for case in results["growth"]}) == 5
