import json

import pytest

from support.command import privkf, refusal, write_yaml
from support.rig import in_groups, sensors


@pytest.fixture
def audit(tmp_path, capsys):
    def audit(document, colluding=None):
        privacy = {} if colluding is None else {"privacy": {"colluding": colluding}}
        file = write_yaml(tmp_path / "d.yaml", document | privacy)
        status, text = privkf("audit", file), " ".join(capsys.readouterr().out.split())
        assert privkf("audit", file, "--json") == status
        return status, text, json.loads(capsys.readouterr().out)

    return audit


def test_one_sensor_works_and_the_audit_says_what_the_query_learns(audit):
    status, text, _ = audit({"sensors": sensors(1)})
    assert status == 0
    assert "The query alone can solve for a (x, y, z)" in text


@pytest.mark.parametrize(
    ("count", "model", "tolerates"),
    [
        (2, "constant_velocity", -1),
        (3, "constant_velocity", 0),
        (5, "constant_velocity", 2),
        (5, "constant_acceleration", 1),
        (2, "random_walk", 0),
    ],
)
def test_the_papers_condition(audit, count, model, tolerates):
    document = {"sensors": sensors(count), "model": {"type": model}}
    status, text, result = audit(document, tolerates + 1)
    assert (status, result["tolerates"], result["exact_tolerates"]) == (1, tolerates, count - 2)
    assert "add a sensor of three axes, so that p*m_r > n" in text
    if tolerates >= 0:
        assert audit(document, tolerates)[0] == 0


def test_the_exact_test_fails_where_the_papers_condition_holds(audit):
    document = {"sensors": sensors(4, axes="xy") | sensors(1)}
    status, text, result = audit(document, 0)
    assert (status, result["paper_tolerates"]) == (1, 0)
    assert "To mend it: add a sensor that sees z." in text
    document["sensors"]["height"] = {"topic": "/h", "std": 0.1, "axes": "z"}
    assert audit(document, 0)[0] == 0


def test_with_two_groups_each_can_solve_for_the_other(audit):
    document = {"sensors": sensors(4), **in_groups("ab", "cd"), "orientation": "a"}
    status, text, _ = audit(document, 0)
    assert status == 0
    assert "Groups receive the estimate, so one alone can solve for g1" in text
    assert "The attitude from a is revealed to the query" in text
    status, text, _ = audit(document, 1)
    assert status == 1
    assert "d_r > 1, with d_r = 1 FAILS" in text


def test_how_closely_a_dominant_sensor_can_be_guessed(audit):
    _, _, result = audit({"sensors": sensors(2, 0.25) | sensors(1, 0.002)})
    assert result["sources"]["a"]["uncertainty"]["x"] == pytest.approx(0.002**2 / 0.25, rel=1e-3)


def test_sensors_with_their_own_covariance_blank_no_other_figure(audit):
    _, text, result = audit({"sensors": sensors(4, "message") | sensors(3, 0.002)}, 0)
    a, d = result["sources"]["a"], result["sources"]["d"]
    assert a["uncertainty"]["x"] == pytest.approx(0.002 * (2 / 3) ** 0.5)
    assert 0.9 < a["uncertainty_with_checks"]["x"] / a["uncertainty"]["x"] < 0.91
    assert a["uncertainty_guaranteed"]["x"] == pytest.approx(0.3 * 0.002)
    assert (d["uncertainty"], d["uncertainty_note"][:9]) == ({}, "no figure")
    assert "0.0015 m; or worse" in text


def test_a_custom_model_has_its_figure(audit):
    model = {"type": "custom", "F": [[1, 0], [0, 1]], "Q": [[1, 0], [0, 1]]}
    rows = {"a": [[1, 0]], "b": [[0, 1]], "c": [[1, 1]]}
    listed = {name: {"topic": "/t", "std": 0.3, "H": H} for name, H in rows.items()}
    _, _, result = audit({"sensors": listed, "model": model})
    # Two of the three readings' combinations are known; (1, 1, -1) / sqrt(3) is not.
    assert result["sources"]["c"]["uncertainty"]["x"] == pytest.approx(0.3 / 3**0.5)


def test_only_what_the_guard_keeps_is_called_private(audit):
    document = {"sensors": sensors(3)}
    assert "private" not in audit(document)[1]
    assert "a private" in audit(document, 0)[1]
    assert "blinded differences" in audit(document)[2]["learns"]["the query"]
    assert "at fault" in audit(document)[2]["learns"]["the aggregator"]
    assert "heck" not in audit(document | {"cross_check": False})[1]


def test_a_thousand_sensors(audit):
    many = {f"s{n}": {"topic": "/t", "std": 0.01 + n / 1e4} for n in range(1000)}
    status, _, result = audit({"sensors": many}, 997)
    assert (status, result["tolerates"], len(result["sources"])) == (0, 997, 1000)


def test_a_deployment_that_fails_does_not_start(tmp_path, capsys):
    file = write_yaml(tmp_path / "d.yaml", {"sensors": sensors(2), "privacy": {"colluding": 1}})
    assert "privacy.colluding: 1 cannot hold; add" in refusal(
        capsys, "up", file, "--keys", tmp_path
    )


def test_up_names_what_is_missing(tmp_path, capsys):
    file = write_yaml(tmp_path / "d.yaml", {"sensors": sensors(1)})
    assert "query.secret.json: not found; make it" in refusal(
        capsys, "up", file, "--keys", tmp_path
    )
    assert "has no party 'z'" in refusal(capsys, "up", file, "--keys", tmp_path, "--only", "z")
    assert "required: --keys" in refusal(capsys, "up", file)
