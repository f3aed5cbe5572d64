"""Under the guard, the query's best guess misses each reading by `privacy.margin` of its std."""

import itertools

import numpy as np
import pytest

from privkf_ros.api import parse_deployment
from privkf_ros.privacy.audit import audit
from privkf_ros.privacy.margin import covering_noise
from support import attacker, reference
from support.faults import Flight, Source, circle, drawn_from_the_model, samples
from support.release import RELEASE_0_1
from support.rig import DT, SECOND, START, Rig, assert_matches, in_groups, measured, path, sensors

GUARDED = {"privacy": {"colluding": 0}}
HOVER = np.array([1.0, 2.0, 3.0])


def taking_turns(rate):
    return {name: Source(0.002, rate, n / 3 / rate) for n, name in enumerate("abc")}


WEAK_COVER = {
    "late_0.1": (
        {"a": Source(0.002), "b": Source(0.002, late=0.1), "c": Source(0.002, late=0.1)},
        3,
    ),
    "late_0.5": (
        {"a": Source(0.002), "b": Source(0.002, late=0.5), "c": Source(0.002, late=0.5)},
        3.5,
    ),
    "turns_5_hz": (taking_turns(5), 20),
    "turns_1_hz": (taking_turns(1), 100),
    "coarse": ({"a": Source(0.003), "b": Source(0.2), "c": Source(0.3)}, 3),
}


def as_released(rig):
    for party in list(rig.parties):
        RELEASE_0_1.downgrade(rig, party)


def guess_of_a(flight, since=1.2):
    """Give the best guess's error at a's readings, from the estimates around each."""
    states = np.array([each.state for each in flight.estimates]) - [*HOVER, 0, 0, 0]
    own = [(stamp, y) for _, name, stamp, y in flight.samples if name == "a" and stamp > since]
    misses = []
    for every_other in (own[::2], own[1::2]):  # sensors that take turns are paired in two ways
        features, target = [], []
        for stamp, y in every_other:
            if (k := np.searchsorted(flight.t, stamp - 1e-6)) + 2 <= len(states):
                features += [states[k - 1 : k + 2, axis::3].ravel() for axis in range(3)]
                target += list(y - HOVER)
        assert len(target) > 120
        misses.append(attacker.miss(features, target))
    return min(misses)


@pytest.mark.parametrize("case", WEAK_COVER)
def test_weak_cover_is_made_up_for(case):
    sources, seconds = WEAK_COVER[case]
    flight = Flight(sources, seconds, truth=lambda t: HOVER, **GUARDED)
    # The figure is from a sample of some seventy, which leaves it unsure by 9%.
    assert guess_of_a(flight) > 0.65 * 0.3 * sources["a"].std
    assert flight.t[-1] > seconds - 0.7


@pytest.mark.parametrize("case", WEAK_COVER)
@pytest.mark.soak_if("late_0.5", "turns_5_hz")
def test_the_same_guess_reads_a_released_aggregators_sensor(case):
    sources, seconds = WEAK_COVER[case]
    flight = Flight(sources, seconds, truth=lambda t: HOVER, prepare=as_released, **GUARDED)
    assert guess_of_a(flight) < 0.05 * sources["a"].std


@pytest.mark.parametrize("case", WEAK_COVER)
@pytest.mark.soak_if("late_0.5", "turns_5_hz")
def test_with_weak_cover_the_covariance_stays_honest(case):
    sources, seconds = WEAK_COVER[case]
    seconds, fast = min(seconds, 30), {name: {"max_speed": 1000} for name in "abc"}
    truth = drawn_from_the_model(seconds, seed=5, dt=1 / 300)
    flight = Flight(sources, seconds, truth=truth, keys=fast, **GUARDED)
    assert 2 < flight.nees(1.2) < 4.2
    assert flight.stds[flight.between(1.2)].min() < 1.06 * sources["a"].std
    assert flight.warnings == []


@pytest.mark.parametrize("released", [False, True])
def test_cover_that_states_a_huge_variance_on_one_axis(released):
    rig, readings = Rig({"sensors": sensors(3, "message"), **GUARDED}), []
    if released:
        as_released(rig)
    for k, step in enumerate(measured("abc", 150), 50):
        readings.append(step["a"][2] - path((k - 50) * DT)[2])
        for name, y in step.items():
            covariance = np.diag([0.0025, 0.0025, 0.0025 if name == "a" else 1e6])
            rig.sample(name, k * DT, y - path((k - 50) * DT) + HOVER, covariance=covariance)
    heights = np.array([each.state[2::3] - [HOVER[2], 0] for each in rig.take_estimates()])
    miss = attacker.miss(np.hstack([heights[49:-1], heights[50:]]), readings[50:])
    assert miss < 1e-4 if released else miss > 0.6 * 0.3 * 0.05


def test_the_covariance_counts_the_noise_that_was_added():
    """For a reading with no cover, N = R margin^2 / (1 - margin^2) leaves it that uncertain."""
    document = {"sensors": sensors(3, 1e3) | sensors(1, 0.002), "cross_check": False, **GUARDED}
    (first,) = Rig(document).fly(measured("abc", 1))
    R = 0.002**2 + 5e-6**2  # with the dither of docs/security.md
    assert first.position_covariance[0, 0] == pytest.approx(R / (1 - 0.3**2))


def test_where_the_cover_is_sound_the_numbers_stay():
    document = {"sensors": sensors(3), **GUARDED}
    for name, std in zip("abc", (0.03, 0.05, 0.07), strict=True):
        document["sensors"][name]["std"] = std
    rig, steps = Rig(document, np.zeros(6)), measured("abc", 40, std=0.03)
    assert_matches(rig.fly(steps), rig.expected(steps, np.zeros(6)))


def drawn_deployment(random):
    names = "abcde"[: random.integers(3, 6)]
    colluding, kind = (
        int(random.integers(0, len(names) - 2)),
        random.choice(["sensors"] * 3 + ["exact", "paper"]),
    )
    sources = {}
    for name in names:
        lost = random.random(100) < random.choice([0, 0.3])
        sources[name] = Source(
            float(random.choice([0.002, 0.003, 0.02, 0.3])),
            fault=lambda t, y, lost=lost: None if lost[round(t * 50)] else y,
        )
        if kind != "paper":
            sources[name].rate = random.choice([50, 50, 25, 12.5])
            sources[name].phase, sources[name].late = (
                random.choice([0, 0.004, 0.013]),
                random.choice([0, 0, 0.045, 0.1]),
            )
    document = {
        "sensors": {name: {"topic": f"/{name}", "std": each.std} for name, each in sources.items()},
        "privacy": {"colluding": colluding, "margin": float(random.choice([0.3, 0.3, 0.1, 0.7]))},
        **({} if kind == "sensors" else in_groups(*names) | {"fusion": str(kind)}),
    }
    return document, samples(sources, 0.16, circle, random.integers(1000))


@pytest.mark.parametrize(
    "seed", [*range(8), *(pytest.param(n, marks=pytest.mark.soak) for n in range(8, 200))]
)
def test_wherever_the_audit_says_private_the_margin_holds(seed):
    document, drawn = drawn_deployment(np.random.default_rng(seed))
    assert audit(parse_deployment(document)).holds
    privacy = document["privacy"]
    least = attacker.Responses(document, drawn).least_uncertainty(privacy["colluding"])
    assert privacy["margin"] * 0.999 <= least < 0.999


@pytest.mark.parametrize("seed", range(60))
def test_the_noise_covers_any_covariances_against_any_coalition(seed):
    """By the definition: condition each source's noise on the sum of the honest ones and ours."""
    random = np.random.default_rng(seed)
    count, colluding, size = 4, seed % 3, 3
    roots = random.normal(size=(count, size, size)) * 10 ** random.uniform(
        -1.5, 0, (count, size, 1)
    )
    roots = roots * np.eye(size) if seed % 2 else roots
    shares = roots @ roots.transpose(0, 2, 1)
    deployment = parse_deployment(
        {"sensors": sensors(4), "cross_check": False, "privacy": {"colluding": colluding}}
    )
    root = covering_noise(deployment, shares)
    added, least = 0 if root is None else root @ root.T, 1
    for honest in itertools.combinations(range(count), count - colluding):
        seen = np.linalg.inv(shares[list(honest)].sum(axis=0) + added)
        least = min(
            least,
            *(np.linalg.eigvalsh(np.eye(size) - roots[i].T @ seen @ roots[i])[0] for i in honest),
        )
    assert least**0.5 > 0.3 - 1e-6
    if root is not None and seed % 2:  # and no more than it takes
        assert least**0.5 == pytest.approx(0.3)


@pytest.mark.parametrize("grid", [0.01, 0.00469], ids=["centimetres", "ticks"])
@pytest.mark.parametrize("released", [False, True])
def test_readings_on_a_grid_are_not_singled_out(released, grid):
    stds = np.array([0.03, 0.05, 0.07])
    document = {
        "sensors": {n: {"topic": "/t", "std": float(s)} for n, s in zip("abc", stds, strict=True)}
    }
    rig, random = Rig(document | GUARDED), np.random.default_rng(2)
    if released:
        as_released(rig)
    cells = np.round((HOVER + random.normal(size=(60, 3, 3)) * stds[:, None]) / grid)
    rig.fly([dict(zip("abc", step * grid, strict=True)) for step in cells], 50)
    outputs = attacker.received(rig, "Output")
    states = [np.reshape(attacker.slots(rig, each.blocks[0]), (3, 2)).T for each in outputs]
    reports = [m for sender, _, m in rig.opened if sender == "a" and hasattr(m, "measurements")]
    stated = reports[-1].measurements[0].observation.noise[0, 0] / stds[0] ** 2
    weights, found = stds**-2 / (stds**-2).sum(), []
    for k in range(20, 60):
        prior = states[k - 1][0] + DT * states[k - 1][1]
        mean = prior + (states[k][0] - prior) / (
            outputs[k].covariance[0, 0] * (stds**-2).sum() / stated
        )
        for axis in range(3):
            near = [
                np.round(HOVER[axis] / grid) + np.arange(-n, n + 1)
                for n in (3.5 * stds / grid).round()
            ]
            tried = np.stack(np.meshgrid(*near), -1).reshape(-1, 3)
            fitting = tried[np.abs(tried @ weights * grid - mean[axis]) < 6e-6]
            likeliest = sorted(
                fitting.tolist(),
                key=lambda c: np.square((np.multiply(c, grid) - HOVER[axis]) / stds).sum(),
            )
            found.append(likeliest[:1] == [cells[k, :, axis].tolist()])
    assert np.mean(found) > (0.5 if grid == 0.01 else 0.1) if released else np.mean(found) < 0.05


def likeliest_readings(states, stds, grid, beam=300):
    """Search for the readings of `a` on the grid that give these states, within the outputs' mask.

    `b` and `c` are alike. Gives as many as the search can follow.
    """
    F, Q = (matrix[::3, ::3] for matrix in reference.kinematic("constant_velocity", DT, 4))
    R = 1 / (stds**-2).sum()
    spread = np.hypot(2 * stds[0], 2**0.5 * stds[1])  # of 2a - b - c
    steps = np.arange(-round(4.5 * spread / grid), round(4.5 * spread / grid) + 1)
    pull = steps * R / stds[1] ** 2  # how far each puts `a` from the mean
    x, P, scores, guesses = np.array([[HOVER[0], 0]]), np.eye(2) * 1e-4, np.zeros(1), [[]]
    for state in states:
        x, P = x @ F.T, F @ P @ F.T + Q
        gain = P[:, 0] / (P[0, 0] + R)
        x, P = x - np.outer(x[:, 0], gain), P - np.outer(gain, P[0])
        cells = np.round(((state - x) @ gain / (gain @ gain))[:, None] / grid + pull)
        tried = x[:, None] + ((cells - pull) * grid)[..., None] * gain
        track, step = np.nonzero((np.abs(tried - state) <= 1.08 * 2**-20).all(axis=-1))
        if not len(track):
            break
        scores = scores[track] - (steps[step] * grid / spread) ** 2 / 2
        best = np.argsort(-scores)[:beam]
        x, scores = tried[track[best], step[best]], scores[best]
        guesses = [[*guesses[i], cells[i, j]] for i, j in zip(track[best], step[best], strict=True)]
    return np.array(guesses[0])


@pytest.mark.parametrize(("std", "grid"), [(2e-4, 1e-5), (1e-3, 4e-5)])
@pytest.mark.parametrize("is_guarded", [False, True])
def test_readings_on_a_grid_too_fine_to_notice_are_not_singled_out(is_guarded, std, grid):
    """The velocity has the same mask as the position, so it shows the mean far more finely."""
    stds, random = std * np.array([1, 1.37, 1.37]), np.random.default_rng(1)
    document = {"sensors": sensors(3, float(stds[1])) | sensors(1, std)}
    rig = Rig(document | GUARDED if is_guarded else document, [*HOVER, 0, 0, 0], (0.01,))
    cells = np.round((HOVER + random.normal(size=(60, 3, 3)) * stds[:, None]) / grid)
    cells[0] = cells[0] // 5 * 5 + 1  # or the first sample would pass for one on a coarser grid
    estimates = rig.fly([dict(zip("abc", step * grid, strict=True)) for step in cells])
    guesses = likeliest_readings([each.state[::3] for each in estimates], stds, grid)
    found = np.count_nonzero(guesses == cells[: len(guesses), 0, 0]) / len(cells)
    assert found < 0.3 if is_guarded else found > 0.8


def test_a_slow_vehicle_on_a_grid_reports_at_a_steady_pace():
    """Gaps would tell the aggregator how long it takes for each centimetre."""
    rig = Rig({"sensors": sensors(1, 0.005)})
    for k in range(200):
        rig.sample("a", k * DT, np.round([1 + 0.1 * k * DT, 2, 3], 2))
    stamps = [each.stamp for each in rig.take_estimates() if each.stamp >= START + SECOND]
    assert len(stamps) == 150


@pytest.mark.parametrize("groups", [("a", "b", "c"), ("ab", "c", "d")])
def test_paper_fusion_under_the_guard_bears_stamps_that_differ_a_little(groups):
    names = "".join(groups)
    document = {
        "sensors": sensors(len(names), 0.01),
        **GUARDED,
        **in_groups(*groups),
        "fusion": "paper",
    }
    rig = Rig(document)
    for k, step in enumerate(measured(names, 20, std=0.01)):
        for n, name in enumerate(names):
            rig.sample(name, k * DT + n * 1e-4, step[name])
    assert len(rig.take_estimates()) == 20
    assert "only from sensors that sample within 1 ms" in " ".join(rig.query.status.warnings)
