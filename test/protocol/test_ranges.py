"""Ranges to anchors, through both protocols."""

import numpy as np
import pytest

from privkf_ros import api
from privkf_ros.privacy.audit import audit
from privkf_ros.privacy.audit_text import verdict
from privkf_ros.protocol.links.messages import Output, Report
from privkf_ros.sensing.cleaning import SampleCleaner
from privkf_ros.sensing.sample import Sample
from privkf_ros.status import Status
from support.faults import circle
from support.ranges import CUBOID, anchors, linear_filter, ranged
from support.rig import SECOND, START, Rig, in_groups, sensors

NAMES = list(anchors())
LAYOUTS = {"sensors": {}, "groups": in_groups(NAMES[:4], NAMES[4:])}


def fly(rig, ranges):
    for t, number, measured in ranges:
        rig.sample(f"a{number}", t, [measured])
    rig.flush()
    return rig.take_estimates()


def errors_and_stds(estimates, start, truth=circle):
    late = [each for each in estimates if each.stamp >= START + start * SECOND]
    errors = np.array([each.position - truth((each.stamp - START) / SECOND) for each in late])
    return errors, np.sqrt([each.position_covariance.diagonal() for each in late])


@pytest.mark.parametrize("origin", [0, np.array([5e5, 5.2e6, 400])], ids=["room", "utm"])
@pytest.mark.parametrize("has_position", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.soak_if("room")
def test_it_is_the_plaintext_filter_with_the_same_model(layout, has_position, origin):
    places, random = CUBOID + origin, np.random.default_rng(2)
    document = {"sensors": anchors(places, offset=0.5), "room": 3, **LAYOUTS[layout]}
    if has_position:
        document["sensors"]["m"] = sensors(1)["a"]
        document |= in_groups(NAMES[:4], NAMES[4:], "m") if layout == "groups" else {}
    x0 = np.pad(circle(0) + origin, (0, 3))
    rig, steps = Rig(document, x0), []
    for t, number, measured in ranged(circle, 2.4 if has_position and layout == "groups" else 1.2):
        steps.append([(number, measured)])
        if has_position:
            steps[-1].append(("position", circle(t) + origin + random.normal(0, 0.05, 3)))
            rig.sample("m", t, steps[-1][-1][1])
        rig.sample(f"a{number}", t, [measured + 0.5])
    rig.flush()
    expected, estimates = linear_filter(steps, x0, places, room=3, q=4), rig.take_estimates()
    assert len(estimates) > 45
    # A group's first reports come late, and are fused with caution, which takes a while to fade.
    for estimate in estimates[-40:]:
        x, P = expected[round((estimate.stamp - START) / SECOND / 0.02)]
        np.testing.assert_allclose(estimate.state, x, rtol=0, atol=1e-5)
        np.testing.assert_allclose(estimate.covariance, P, rtol=1e-4, atol=1e-8)


@pytest.mark.parametrize("guard", [{}, {"privacy": {"colluding": 0}}], ids=["open", "guarded"])
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.soak_if("sensors-guarded", "groups-open")
def test_two_flights_look_the_same_to_the_aggregator(layout, guard):
    def view(ranges):
        groups = in_groups(*([name] for name in NAMES)) if layout == "groups" else {}
        rig = Rig({"sensors": anchors(), **groups, **guard})
        assert len(fly(rig, ranges)) > 40
        assert all(
            bool(each.status.counts["dithered"]) == bool(guard) for each in rig.sensors.values()
        )
        reports = [
            (sender, message.jumps, message.next_due, m.stamp, m.age, m.observation.as_bytes)
            for sender, _, message in rig.opened
            if isinstance(message, Report)
            for m in message.measurements
        ]
        outputs = [m.covariance.tobytes() for _, _, m in rig.opened if isinstance(m, Output)]
        return reports, outputs, [(e.sender, e.receiver, len(e.payload) > 400) for e in rig.wire]

    at_rest_on_a_grid = [
        (t, n, round(r, 2)) for t, n, r in ranged(lambda t: circle(2), 2, std=0.002)
    ]
    assert view(ranged(circle, 2)) == view(at_rest_on_a_grid)


def test_each_anchor_drops_its_own_wild_values():
    ranges, wild = (
        ranged(circle, 12),
        {0: 60, 3: -59, 170: 9, 251: np.nan, 300: 0, 404: 1e9, 470: 31},
    )
    rig = Rig({"sensors": anchors()})
    estimates = fly(rig, [(t, n, wild.get(k, r)) for k, (t, n, r) in enumerate(ranges)])
    errors, stds = errors_and_stds(estimates, 0)
    assert (np.abs(errors) < 4.5 * stds).all()
    assert np.sqrt(np.square(errors[50:]).sum(axis=1).mean()) < 0.4
    assert sum(sum(rig.sensors[name].status.dropped.values()) for name in NAMES) == len(wild)
    assert [text for party in rig.parties.values() for text in party.status.warnings] == []


def test_an_anchor_that_freezes_is_left_out():
    ranges = ranged(circle, 10)
    held = ranges[200][2]
    rig = Rig({"sensors": anchors()})
    estimates = fly(rig, [(t, n, held if n == 0 and t >= 4 else r) for t, n, r in ranges])
    errors, stds = errors_and_stds(estimates, 7)
    assert (np.abs(errors) < 4.5 * stds).all()
    assert "froze" in rig.sensors["a0"].status.warnings[0]


def test_ranges_that_fit_no_position_widen_the_covariance_until_they_do():
    rig, ranges = Rig({"sensors": anchors()}), ranged(circle, 10)
    fly(rig, ranges[:100])
    errors, stds = errors_and_stds(
        fly(rig, [(t, n, r + 5 * (n == 2)) for t, n, r in ranges[100:500]]), 6
    )
    assert np.linalg.norm(errors, axis=1).min() > 1
    assert (np.abs(errors) < 4 * stds).all(axis=1).mean() > 0.95
    assert "do not fit" in rig.query.status.doubts()[0]
    fly(rig, [(10 + 5 * t, n, r) for t, n, r in ranged(lambda _: circle(10), 5)])
    assert rig.query.status.doubts() == []


@pytest.mark.parametrize(
    ("places", "others", "words"),
    [
        (CUBOID[1::2], {}, "cannot determine z, as they lie in or near one plane"),
        (CUBOID[1::2] + np.outer([1, -1, -1, 0], [0, 0, 0.02]), {}, "`axes: z`"),
        (CUBOID[[0, 4]], {}, "cannot determine y, z, as they lie on or near one line"),
        (CUBOID[:1], sensors(1), "a lone anchor adds nothing"),
        (CUBOID[1::2], sensors(1, axes="z"), None),
        (CUBOID, {}, None),
    ],
)
def test_anchors_that_cannot_determine_an_axis_are_named_at_the_start(places, others, words):
    deployment = api.parse_deployment({"sensors": anchors(places) | others})
    warnings = Rig({"sensors": anchors(places) | others}).query.status.warnings
    assert [words in text for text in warnings] == [True] * bool(words)
    assert not words or words[1:] in " ".join(verdict(deployment, audit(deployment)))


def test_anchors_in_one_plane_still_give_the_horizontal_position():
    places = CUBOID[1::2]
    estimates = fly(Rig({"sensors": anchors(places)}), ranged(circle, 6, places))
    errors, stds = errors_and_stds(estimates, 1)
    assert np.abs(errors[:, :2]).max() < 0.5
    assert (np.abs(errors) < 4.5 * stds).all()


def test_under_the_guard_too_few_anchors_are_withheld():
    rig = Rig({"sensors": anchors(), "privacy": {"colluding": 0}})
    errors, stds = errors_and_stds(fly(rig, ranged(circle, 4)), 1)
    assert (np.abs(errors) < 4.5 * stds).all()
    assert np.median(stds) < 0.5
    three = [each for each in ranged(circle, 9) if each[0] > 4 and each[1] < 3]
    assert max((each.stamp for each in fly(rig, three)), default=0) < START + 5.5 * SECOND


def test_under_the_guard_groups_of_anchors_may_take_turns():
    groups = in_groups(["a0", "a3", "a5", "a6"], ["a1", "a2", "a4", "a7"])
    rig = Rig({"sensors": anchors(), "privacy": {"colluding": 0}, **groups})
    errors, stds = errors_and_stds(fly(rig, ranged(circle, 3)), 1)
    assert len(errors) > 8
    assert (np.abs(errors) < 4.5 * stds).all()


def test_neither_a_close_pass_nor_a_landing_on_a_grid_shows_as_a_gap():
    rig, random = Rig({"sensors": anchors(std=0.03)}), np.random.default_rng(1)
    for t in np.arange(200) * 0.02:
        rig.sample("a0", t, [np.hypot(4 * np.sin(2 * t), 0.6) + random.normal(0, 0.03)])
        rig.sample("a1", t, [round(3 + 3 * min(t, 1.5), 1)])
    assert rig.sensors["a0"].status.dropped == rig.sensors["a1"].status.dropped == {}


def test_the_api_takes_ranges_and_hides_the_extra_state():
    deployment = api.parse_deployment({"sensors": anchors()})
    estimator, estimates = api.OfflineEstimator(deployment, initial_state=circle(0)), []
    for t, number, measured in ranged(circle, 1):
        estimates += estimator.measure(f"a{number}", START + round(t * SECOND), measured)
    assert (estimates[-1].state.shape, estimates[-1].covariance.shape) == ((6,), (6, 6))
    assert np.abs(errors_and_stds(estimates, 0.9)[0]).max() < 0.6
    with pytest.raises(api.PrivkfError, match="one range"):
        estimator.measure("a0", START, [1, 2, 3])
    assert audit(deployment).unchecked == NAMES


@pytest.mark.parametrize(
    ("keys", "top", "words"),
    [
        ({"anchor": [1, 2]}, {}, "a0.anchor: expected the anchor's"),
        ({"std": "message"}, {}, "could show the aggregator the range"),
        ({"std": [1, 1, 1]}, {}, "a0.std: expected metres"),
        ({"mount": [1, 0, 0]}, {}, "does not apply to a sensor that measures a range"),
        ({"measures": "position"}, {}, "add `measures: range`"),
        ({"measures": "angle"}, {}, "expected position or velocity or range"),
        ({}, {"orientation": "a0"}, "a sensor with an attitude"),
        ({}, {"model": {"type": "custom", "F": [[1]], "Q": [[1]]}}, "need a built-in model"),
        ({}, {"datum": [95, 0, 0]}, "datum: expected"),
    ],
)
def test_a_mistake_is_named(keys, top, words):
    with pytest.raises(api.PrivkfError, match=words):
        api.parse_deployment({"sensors": {"a0": anchors()["a0"] | keys}, **top})


@pytest.mark.parametrize("room", [3, 25, 200])
@pytest.mark.parametrize(
    ("rate", "lost", "short"),
    [(10, 1, 11), (10, 3, 11), (50, 1, 11), (5, 1, 5), (10, 15, 11), (1, 1, 11)],
)
def test_a_range_that_is_short_for_a_moment_after_a_loss_is_skipped(room, rate, lost, short):
    deployment = api.parse_deployment({"sensors": anchors(), "room": room})
    cleaner, random = (
        SampleCleaner(deployment, deployment.sensors["a0"], Status()),
        np.random.default_rng(1),
    )
    passed, first_wild = [], 8 * rate + lost
    wild = range(first_wild, first_wild + round(0.3 * rate) + 1)
    for k in [*range(8 * rate), *range(first_wild, 13 * rate)]:
        measured = 9 + 0.8 * k / rate + random.normal(0, 0.1) - short * (k in wild)
        stamp = START + k * SECOND // rate
        if cleaner.clean(Sample(stamp, stamp, [measured])):
            passed.append(k)
    assert not set(passed) & set(wild)
    assert passed[-1] - wild[-1] == len([k for k in passed if k > wild[-1]])
    assert not [text for text in cleaner.status.warnings if "jumped" in text]


@pytest.mark.parametrize(("degrees", "metres"), [(0, 20), (135, 40), (250, 12)])
@pytest.mark.soak_if("135", "250")
def test_far_beyond_sound_anchors_the_covariance_is_honest_and_room_is_named(degrees, metres):
    way = np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees)), 0])

    def away(t):
        return CUBOID.mean(axis=0) + way * (metres + 4) * np.sin(min(t / 10, 1) * np.pi / 2) ** 2

    rig, doubts = Rig({"sensors": anchors()}), []
    for t, number, measured in ranged(away, 16, dt=0.025):
        rig.sample(f"a{number}", t, [measured])
        doubts += rig.query.status.doubts()
    errors, stds = errors_and_stds(rig.take_estimates(), 1, away)
    assert (np.abs(errors) < 4 * stds).all(axis=1).mean() > 0.95
    assert 1 < np.square(errors / stds).sum(axis=1).mean() < 6
    assert doubts == []
    (warning,) = rig.query.status.warnings
    assert warning.endswith("raise `room`")
