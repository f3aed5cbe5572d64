"""What the cross-checks tell the query, and what the verdicts tell the aggregator."""

import itertools

import numpy as np
import pytest

from privkf_ros.protocol.links.messages import Checks, Verdict
from support import attacker
from support.faults import Flight, Source, circle, during, samples
from support.rig import DT, Rig, measured, sensors

LABS = {
    "equal": {name: Source() for name in "abc"},
    "unequal": {"a": Source(0.002), "b": Source(0.02), "c": Source(0.1, 25)},
    "out_of_step": {"a": Source(), "b": Source(0.02, phase=0.007), "c": Source(0.005, 10, 0.003)},
    "slow": {"a": Source(0.005), "b": Source(0.005), "c": Source(0.05, 4, 0.02)},
    "two": {"a": Source(0.05), "b": Source(0.005)},
}


@pytest.mark.parametrize("lab", LABS)
@pytest.mark.soak_if("slow", "two", "unequal")
def test_they_narrow_the_querys_best_guess_by_under_a_tenth(lab):
    document = {"sensors": {n: {"topic": "/t", "std": s.std} for n, s in LABS[lab].items()}}
    responses = attacker.Responses(document, samples(LABS[lab], 0.36, circle, 1))
    (_, without), (_, with_checks) = (responses.uncertainties(with_checks=w) for w in (False, True))
    hidden = without > 0.01  # else the estimates alone give it away
    assert hidden.sum() > 5
    assert 0.9 < (with_checks / np.maximum(without, 1e-9))[hidden].min() < 0.999


def test_the_blinding_that_is_really_drawn_is_three_standard_deviations_and_fresh():
    """Two sensors that read exactly alike show the query nothing but the blinding."""
    flown = []
    for _ in range(2):
        rig = Rig({"sensors": sensors(2, 0.01), "rate": 10})
        for k, step in enumerate(measured("a", 120, std=0.01)):
            for name in "ab":
                rig.sample(name, k / 10, step["a"])
        flown.append(
            [attacker.slots(rig, m.blocks[0])[::2] for m in attacker.received(rig, "Checks")]
        )
    assert np.std(flown) == pytest.approx(3 * 0.01 * 2**0.5, rel=0.12)
    assert abs(np.corrcoef(np.reshape(flown, (2, -1)))[0, 1]) < 0.25


@pytest.mark.parametrize("count", [3, 60])
def test_a_round_is_one_ciphertext_and_the_heaviest_are_checked_most(count):
    listed = {f"s{n:02}": {"topic": "/t", "std": 0.002 if n == 1 else 0.05} for n in range(count)}
    rig = Rig({"sensors": listed, "rate": 10})
    for k, step in enumerate(measured(listed, 70, std=0.002)):
        for name, y in step.items():
            rig.sample(name, k / 10, y)
    rounds = attacker.received(rig, "Checks")
    assert 65 <= len(rounds) <= 70
    assert {(len(each.blocks), len(each.comparisons)) for each in rounds} == {(1, 2)}
    times = np.bincount(
        [place for each in rounds for c in each.comparisons for place in c.sources], minlength=count
    )
    assert times.argmax() == 1
    assert times[1] > 1.5 * len(rounds)
    assert times.min() > 0


def test_every_round_is_answered_and_all_answers_look_alike():
    sizes = set()

    def watch(rig):
        rig.link = lambda e: not isinstance(rig.peek(e), Verdict) or not sizes.add(len(e.payload))

    sources = LABS["equal"] | {"a": Source(fault=during(0, 0.5, lambda _, y: y + 0.15))}
    flight = Flight(sources, 2.5, prepare=watch)
    verdicts = [m.rulings for _, _, m in flight.rig.opened if isinstance(m, Verdict)]
    changes = sum(a != b for a, b in itertools.pairwise([bytes(3), *verdicts]))
    assert (
        changes
        == flight.rig.query.status.counts["verdicts"]
        == flight.rig.aggregator.status.counts["verdicts"]
        == 2
    )
    assert len(verdicts) == sum(isinstance(m, Checks) for _, _, m in flight.rig.opened)
    assert len(sizes) == 1


def test_a_verdict_that_was_overtaken_changes_nothing():
    rig, held = Rig({"sensors": sensors(3, 0.01)}), []
    rig.link = lambda e: not isinstance(rig.peek(e), Verdict) or bool(held) or held.append(e)
    steps = measured("abc", 40, std=0.01)
    rig.fly([step | {"a": step["a"] + k * DT} for k, step in enumerate(steps)], flush=False)
    rig.inject(held[0])
    assert rig.aggregator.status.figures(rig.now)["left_out"] == "a"
