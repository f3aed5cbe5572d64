"""Play each coalition from its members' keys and messages, and compare with the audit."""

import numpy as np
import pytest
from numpy.linalg import inv, pinv

from privkf_ros.privacy.audit import audit
from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.protocol.links.messages import GlobalEstimate, Output, Report
from support import reference
from support.attacker import slots, without_masks
from support.rig import DT, Rig, assert_matches, in_groups, measured, sensors

X0 = np.array([0, 0, 1.2, 1, 0.5, 0])
F, Q = reference.kinematic("constant_velocity", DT, 4)
GUARDED = {"privacy": {"colluding": 0}}


def decrypted(rig, output):
    (block,) = output.blocks
    values = slots(rig, block)
    layout, _ = rig.decrypted[int(block)]
    return values if layout.lanes == 1 else [values[i] for i in (0, 2, 4, 1, 3, 5)]


def estimates_seen_by(rig, party):
    seen = []
    for _, to, message in rig.opened:
        if to == party and isinstance(message, Output):
            seen.append((np.array(decrypted(rig, message)), message))
        elif to == party and isinstance(message, GlobalEstimate):
            seen.append((message.state.ravel(), message))
    return [(x, np.kron(m.covariance, np.eye(6 // len(m.covariance)))) for x, m in seen]


def solve(rig, viewer, known, hidden):
    """Solve the last update for the hidden sensors' readings, given the known ones."""
    (before, _), (after, P) = estimates_seen_by(rig, viewer)[-2:]
    prior = F @ before
    rest, gains, predicted = after - prior, [], []
    for name in [*known, *hidden]:
        H, R, y = rig.term(name, known.get(name, np.zeros(3)))
        if name in known:
            rest -= P @ H.T @ inv(R) @ (y - H @ prior)
        else:
            gains.append(P @ H.T @ inv(R))
            predicted.append(H @ prior)
    return pinv(np.hstack(gains), rcond=1e-9) @ rest + np.concatenate(predicted)


def plaintext_view(rig, members):
    """All numbers that the members can read, with the Paillier key only if the query is one."""
    view = [part.ravel() for m in members for pair in estimates_seen_by(rig, m) for part in pair]
    for _, to, message in rig.opened:
        if to in members and not isinstance(message, Greeting):
            for each in getattr(message, "measurements", []):
                view += [
                    [each.stamp % 10**12],
                    each.observation.matrix.ravel(),
                    each.observation.noise.ravel(),
                ]
                view += [] if isinstance(message, Report) else [each.values]
    sizes = [len(e.payload) for e in rig.wire if not isinstance(rig.peek(e), Greeting)]
    return np.concatenate([*view, sizes])


def flown(document, steps):
    rig = Rig(document, X0)
    rig.fly(steps)
    return rig


def shifted(steps, changes):
    return [
        {name: y + np.array(changes.get(name, 0)) for name, y in step.items()} for step in steps
    ]


@pytest.mark.parametrize(
    ("document", "viewer", "colluders", "victim"),
    [
        ({"sensors": sensors(1)}, "query", "", "a"),
        ({"sensors": sensors(3)}, "query", "ab", "c"),
        ({"sensors": sensors(3), **in_groups(*"abc")}, "query", "ab", "c"),
        ({"sensors": sensors(2), **in_groups(*"ab")}, "g1", "a", "b"),
    ],
    ids=["query_alone", "query_and_sensors", "query_and_groups", "one_group_of_two"],
)
def test_where_the_audit_says_exposed_the_value_is_recovered(document, viewer, colluders, victim):
    steps = measured(document["sensors"], 6)
    rig = flown(document, steps)
    source = rig.deployment.receiver(victim) if rig.deployment.groups else victim
    assert audit(rig.deployment).sources[source].colluders_to_expose_anything == len(colluders)
    recovered = solve(rig, viewer, {name: steps[-1][name] for name in colluders}, [victim])
    np.testing.assert_allclose(recovered, steps[-1][victim], atol=1e-4)


def test_a_lone_height_is_exposed_although_the_papers_condition_holds():
    document = {"sensors": sensors(4, axes="xy")}
    document["sensors"]["d"]["axes"] = "xyz"
    steps = measured("abcd", 6)
    rig = flown(document, steps)
    result = audit(rig.deployment)
    assert result.paper_tolerates == 0
    assert result.sources["d"].colluders_to_expose == {"x": 3, "y": 3, "z": 0}
    x, _, z = solve(rig, "query", {}, "abcd")[-3:]
    assert z == pytest.approx(steps[-1]["d"][2], abs=1e-4)
    assert x != pytest.approx(steps[-1]["d"][0], abs=1e-3)


OPPOSITE = {"c": [0.4, -0.2, 0.1], "d": [-0.4, 0.2, -0.1]}
GROUPED = in_groups(*"abcd")


@pytest.mark.parametrize(
    ("extra", "members", "changes"),
    [
        ({}, ["a", "b", "c"], {"d": [5, 5, 5]}),
        ({}, ["aggregator", "a", "b", "c"], {"d": [5, 5, 5]}),
        ({}, ["query", "a", "b"], OPPOSITE),
        (GROUPED, ["g1", "g2"], OPPOSITE),
        (GROUPED, ["aggregator", "g1", "g2"], OPPOSITE),
        (GROUPED, ["query", "g1", "g2"], OPPOSITE),
        (GROUPED | {"fusion": "paper"}, ["query", "g1", "g2"], OPPOSITE),
    ],
)
def test_where_the_audit_says_private_other_inputs_give_the_same_view(extra, members, changes):
    document, steps = {"sensors": sensors(4), **extra}, measured("abcd", 4)
    one, other = flown(document, steps), flown(document, shifted(steps, changes))
    assert audit(one.deployment).exact_tolerates == 2
    view = plaintext_view(one, members)
    np.testing.assert_allclose(plaintext_view(other, members), view, rtol=0, atol=2e-6)
    if changes is OPPOSITE:  # the view is not blind
        unbalanced = flown(document, shifted(steps, {"c": changes["c"]}))
        assert np.abs(plaintext_view(unbalanced, members) - view).max() > 0.01


@pytest.mark.parametrize("masked", [False, True])
def test_the_low_bits_single_out_the_readings_unless_masked(masked, monkeypatch):
    if not masked:
        without_masks(monkeypatch)
    stds, grid = np.array([0.0513, 0.0377, 0.0431]), np.arange(200) * 1e-4
    readings = grid[[37, 151, 88]]
    named = {n: {"topic": "/t", "std": float(s)} for n, s in zip("abc", stds, strict=True)}
    rig = Rig({"sensors": named, "model": {"type": "random_walk"}}, [0, 0, 0])
    rig.fly([{n: np.full(3, y) for n, y in zip("abc", readings, strict=True)}])
    (output,) = [message for _, _, message in rig.opened if isinstance(message, Output)]
    x = slots(rig, output.blocks[0])[0]
    weights = np.round(output.covariance[0, 0] / stds**2 * 2**32) / 2**32
    a, b, c = (weight * np.round(grid * 2**36) / 2**36 for weight in weights)
    misfit = np.abs(a[:, None, None] + b[None, :, None] + c[None, None, :] - x)
    fitting = np.argwhere(misfit <= (2**-20 if masked else 1e-15)).tolist()
    assert [37, 151, 88] in fitting
    assert len(fitting) > 500 if masked else len(fitting) == 1


@pytest.mark.parametrize("extra", [{}, in_groups(*"abc")], ids=["sensors", "groups"])
def test_the_guard_hides_the_last_sensor_and_fusion_resumes(extra):
    document, steps = {"sensors": sensors(3), **GUARDED, **extra}, measured("abc", 40)
    steps = [{"a": step["a"]} if 10 <= k < 30 else step for k, step in enumerate(steps)]
    steps[30] = {name: steps[30][name] for name in "bca"}
    rig = Rig(document, X0)
    estimates = rig.fly(steps[:30], flush=False)
    assert "withholding" in rig.aggregator.status.figures(rig.now)["guard"]
    assert "would expose" in rig.aggregator.status.problems(rig.now)[0]
    estimates += rig.fly(steps[30:], 30)
    # What the query gets is a function of the other steps alone.
    unseen = [{} if len(step) == 1 else step for step in steps]
    assert_matches(estimates, rig.expected(unseen, X0))
    assert rig.aggregator.status.dropped == {"would_expose": 20}


def test_without_the_guard_that_dropout_exposes_the_sensor():
    steps = measured("abc", 12)
    steps[10:] = [{"a": step["a"]} for step in steps[10:]]
    rig = flown({"sensors": sensors(3)}, steps)
    np.testing.assert_allclose(solve(rig, "query", {}, "a"), steps[-1]["a"], atol=1e-4)


def test_the_guard_stops_predicting_at_the_timeout():
    steps = measured("abc", 100)
    steps[10:] = [{"a": step["a"]} for step in steps[10:]]
    assert len(Rig({"sensors": sensors(3), **GUARDED}).fly(steps)) == 10 + 51


def test_the_guard_counts_colluders():
    rig, steps = Rig({"sensors": sensors(4), "privacy": {"colluding": 1}}, X0), measured("abcd", 9)
    steps = [{n: step[n] for n in "abcd"[: 4 - k // 3]} for k, step in enumerate(steps)]
    assert_matches(rig.fly(steps), rig.expected([*steps[:6], {}, {}, {}], X0))


def test_the_guard_in_paper_fusion():
    document = {"sensors": sensors(3), **GUARDED, **in_groups(*"abc"), "fusion": "paper"}
    steps = measured("abc", 20)
    steps[10:] = [{"a": step["a"]} for step in steps[10:]]
    assert len(Rig(document).fly(steps)) == 10


@pytest.mark.parametrize("guarded", [True, False])
def test_different_stamps_tell_sensors_apart_unless_guarded(guarded):
    def run(changes):
        rig = Rig({"sensors": sensors(3), **(GUARDED if guarded else {})}, X0)
        for k, step in enumerate(shifted(measured("abc", 5), changes)):
            for name, phase in zip("abc", (0, 0, 0.012), strict=True):
                rig.sample(name, k * DT + phase, step[name])
        return np.array([each.state for each in rig.take_estimates()])

    # The weight of a in the mean, against that of c: a and b share 12 ms of process noise.
    weight = 0.05**2 / (0.05**2 + 2 * 4 * 0.012**3 / 3)
    difference = np.abs(run({"a": 0.3, "c": -0.3 * weight}) - run({})).max()
    if guarded:
        assert difference < 2e-6
    else:
        assert difference > 0.01
