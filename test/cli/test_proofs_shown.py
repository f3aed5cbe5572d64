"""Users see whether the estimates were proved, and what each party saw."""

import json

import numpy as np
import pytest

from privkf_ros.api import load_deployment
from support.command import positions, privkf, refusal, replay, write_yaml
from support.paths import ROOT
from support.rig import DT, path, sensors


@pytest.fixture
def table(tmp_path):
    rows = [[k * DT, *path(k * DT)] for k in range(30)]
    np.savetxt(tmp_path / "flight.csv", rows, delimiter=",", header="t,x,y,z", comments="")
    return tmp_path / "flight.csv"


@pytest.mark.parametrize("protocol", ["sensors", "groups"])
@pytest.mark.soak_if("groups")
def test_the_demos_cheat_is_caught_and_moves_no_estimate(tmp_path, capsys, protocol):
    assert privkf("demo", "--cheat", "--protocol", protocol, "--seconds", 3, "--out", tmp_path) == 0
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["proved"]
    assert summary["failed_proofs"] >= 50
    assert summary["max_error_m"] < 0.3
    assert "the aggregator has broken the protocol" in summary["warnings"][0]
    assert "caught cheating" in " ".join(capsys.readouterr().out.split())
    assert "caught cheating" in (tmp_path / "report.html").read_text()


def test_paper_fusion_cannot_catch_it_and_says_so(tmp_path, capsys):
    flags = "--cheat", "--protocol", "groups", "--fusion", "paper", "--out", tmp_path
    assert "which --fusion paper lacks" in refusal(capsys, "demo", *flags)


@pytest.mark.parametrize(
    ("verify", "words"), [(True, "Every estimate was proved"), (False, "were not proved")]
)
def test_the_summary_and_the_report_say_whether_it_was_proved(table, capsys, verify, words):
    file = write_yaml(table.with_name("d.yaml"), {"sensors": sensors(1), "verify": verify})
    summary, _ = replay(table, table.with_name("out"), "--deployment", file)
    assert (summary["proved"], summary["failed_proofs"]) == (verify, 0)
    assert words in capsys.readouterr().out
    assert words in (table.with_name("out") / "report.html").read_text()


def test_the_report_shows_one_step_as_each_party_saw_it(table):
    summary, rows = replay(table, table.with_name("out"), "--simulate", 2)
    step, page = summary["one_step"], (table.with_name("out") / "report.html").read_text()
    assert step["t"] == pytest.approx(29 * DT)
    np.testing.assert_allclose(step["position"], positions(rows)[-1], atol=1e-6)
    seen = [*step["reports"], step["output"]]
    assert len({each["starts_with"] for each in seen}) == 3
    assert all(each["bytes"] == 512 and each["starts_with"] in page for each in seen)
    assert f"x = {rows['x'][-1]:.4f}" in page


def test_only_their_owner_can_read_the_results(table):
    replay(table, table.with_name("out"))
    assert {file.stat().st_mode & 0o777 for file in table.with_name("out").iterdir()} == {0o600}


def test_drafts_and_examples_insist_on_proofs(table):
    assert privkf("init", table, "--out", table.with_name("d.yaml")) == 0
    examples = [
        file for file in (ROOT / "config").glob("*.yaml") if "\nsensors:" in file.read_text()
    ]
    assert len(examples) >= 5
    for file in [table.with_name("d.yaml"), *examples]:
        assert load_deployment(file).verify is True, file
