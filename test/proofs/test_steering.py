"""An aggregator that cheats gets no false estimate published. Release 0.2.0 shows that it could."""

from dataclasses import replace

import numpy as np
import pytest

from privkf_ros.errors import RejectedError
from privkf_ros.estimation.kalman import Observation
from privkf_ros.protocol.links.messages import Checks, Initial, Output, Report
from privkf_ros.protocol.proofs import journal
from support.cheating import CheatingLab, move_outputs, move_reports, on, with_measurement
from support.release import RELEASE_0_2
from support.rig import PERIOD, in_groups, sensors
from support.untidy import UTM

PLAIN = {"sensors": sensors(3, 0.01)}
PER_AXIS = {"sensors": sensors(3, [0.01, 0.01, 0.02])}
UNCHECKED = PLAIN | {"cross_check": False}
GROUPS = PLAIN | in_groups("ab", "c")
WEAK_COVER = {"sensors": sensors(3, 0.5) | sensors(1, 0.01), "privacy": {"colluding": 0}}
ORIGIN = np.array([40.0, -30, 5])


def shift_reports(lab):
    lab.hears = move_reports(lab)


def shift_outputs(lab):
    lab.says = move_outputs(lab, 1.0)


def shift_weights(lab):
    def scale(report):
        """Up and down in turn, as the filter would take a steady scale for a velocity."""
        if lab.released or lab.rig.aggregator.role.is_ready:
            rows = len(report.measurements[0].observation.matrix[0])
            lab.form.transform(np.eye(rows) * (1.003 if report.stamp // PERIOD % 2 else 0.997))
        return report

    lab.hears = on(Report, scale)


def shrink_covariance(lab):
    lab.says = on(Output, lambda output: replace(output, covariance=output.covariance / 1e4))


def shift_stamps(lab):
    def later(output):
        return replace(output, stamp=output.stamp + 10 * PERIOD)

    lab.says = on(Output, later)


def relabel_noise(lab):
    def surer(report):
        stated = report.measurements[0].observation
        return with_measurement(report, observation=Observation(stated.matrix, stated.noise / 1e4))

    lab.hears = on(Report, surer)


def relabel_rows(lab):
    def scaled(report):
        stated = report.measurements[0].observation
        return with_measurement(report, observation=Observation(stated.matrix * 1.01, stated.noise))

    lab.hears = on(Report, scaled)


def replay_under_new_stamps(lab, kept=None):
    kept = kept or lab.last(Report)
    lab.hears = on(Report, lambda r: with_measurement(r, values=kept.measurements[0].values))


def replay_with_its_voucher(lab):
    kept = {source: lab.last(Report, source) for source in lab.rig.deployment.sources}

    def hears(message, peer):
        if not isinstance(message, Report):
            return message
        return with_measurement(replace(kept[peer], next_due=message.next_due), stamp=message.stamp)

    lab.hears = hears


def use_another_run(lab):
    """The same keys and the same stamps, but a flight elsewhere, and an earlier query."""
    other = CheatingLab(lab.rig.document, released=lab.released, origin=lab.origin + 1)
    other.fly(60)
    kept = {(s, m.stamp): m for s, _, m in other.rig.opened if isinstance(m, Report)}

    def hears(message, peer):
        if not isinstance(message, Report):
            return message
        old = kept[peer, message.stamp]
        if message.voucher:  # else its own filter would turn the report away
            return replace(old, voucher=replace(old.voucher, epoch=message.voucher.epoch))
        return old

    lab.hears = hears


def repeat_a_reading(lab):
    def repeat(message, peer):
        if isinstance(message, Report) and peer == lab.rig.deployment.sources[0]:
            for _ in range(15):
                lab.take_again(peer, message)
        return message

    lab.hears = repeat


def pick_the_noise(lab):
    if lab.released:
        noise = RELEASE_0_2.module("crypto.noise")
        lab.patch.setattr(noise, "gaussian", lambda std, count: [300 * std] * count)
        return

    def larger(report):
        """After 8 tags come the lanes of the guard's noise, in eight bytes each."""
        numbers = bytearray(report.voucher.numbers)
        numbers[8 * 19 + 3] ^= 0x40  # by 4 m
        return replace(report, voucher=replace(report.voucher, numbers=bytes(numbers)))

    lab.hears = on(Report, larger)


CHEATS = [
    (shift_reports, PLAIN),
    (shift_reports, PER_AXIS),
    (shift_reports, GROUPS),
    (shift_outputs, PLAIN),
    (shift_weights, PLAIN),
    (shrink_covariance, PLAIN),
    (shift_stamps, PLAIN),
    (relabel_noise, UNCHECKED),
    (relabel_rows, PLAIN),
    (replay_under_new_stamps, PLAIN),
    (replay_with_its_voucher, PLAIN),
    (use_another_run, PLAIN),
    (repeat_a_reading, PLAIN),
    (pick_the_noise, WEAK_COVER),
]
NAMES = {id(PER_AXIS): "-per_axis", id(GROUPS): "-groups"}
each_cheat = pytest.mark.parametrize(
    ("cheat", "document"),
    CHEATS,
    ids=[cheat.__name__ + NAMES.get(id(doc), "") for cheat, doc in CHEATS],
)


def cheated(cheat, document, monkeypatch, *, released):
    """Give the lab, and those of 25 steps' estimates that are off, or surer than they can be."""
    lab = CheatingLab(document, released=released, origin=ORIGIN)
    honest = lab.fly(15)
    assert len(honest) == 15
    lab.patch = monkeypatch
    cheat(lab)
    estimates = lab.fly(25)
    least = honest[-1].position_covariance[0, 0] / 2
    false = [
        each
        for each, error in zip(estimates, lab.errors(estimates), strict=True)
        if np.abs(error).max() > 0.08 or each.position_covariance[0, 0] < least
    ]
    return lab, false


@each_cheat
def test_it_worked_on_the_last_release(cheat, document, monkeypatch):
    lab, false = cheated(cheat, document, monkeypatch, released=True)
    assert len(false) > 10
    assert lab.alarms == []


@each_cheat
def test_it_is_caught_and_nothing_false_is_published(cheat, document, monkeypatch):
    lab, false = cheated(cheat, document, monkeypatch, released=False)
    assert false == []
    assert "the aggregator has broken the protocol" in lab.alarms[0]


@pytest.mark.parametrize("cheat", [shift_reports, shift_weights])
def test_the_error_lasts_while_true_estimates_come_back(cheat):
    lab = CheatingLab({"sensors": sensors(2, 0.01)}, origin=ORIGIN)
    lab.fly(5)
    cheat(lab)
    lab.fly(120)  # longer than any time-out
    lab.behave()
    back = lab.fly(100)
    assert len(back) > 30
    assert np.abs(lab.errors(back)).max() < 0.04
    assert len(lab.alarms) == 1
    lab.rig.reset()
    assert (len(lab.fly(5)), lab.alarms) == (5, [])


def test_the_smallest_shift_is_caught():
    lab = CheatingLab(PLAIN)
    lab.fly(5)
    lab.says = move_outputs(lab, 2**-68)
    assert lab.fly(5) == []
    assert lab.alarms


def test_a_false_variance_of_a_check_is_caught():
    def surer(checks):
        pairs = [replace(each, variances=[each.variances[0] / 2]) for each in checks.comparisons]
        return replace(checks, comparisons=pairs)

    lab = CheatingLab(PLAIN)
    lab.says = on(Checks, surer)
    lab.fly(10)
    assert "a check with a false variance" in lab.alarms[0]


def test_a_label_that_no_weight_would_show_is_caught():
    """With a huge H, its weight rounds to nothing, and yet it pulls the state to the origin."""

    def huge(report):
        stated = report.measurements[0].observation
        return with_measurement(report, observation=Observation(stated.matrix * 1e20, stated.noise))

    lab = CheatingLab(PLAIN, origin=ORIGIN)
    lab.fly(5)
    lab.hears = on(Report, huge)
    assert lab.fly(5) == []
    assert "a report that its source did not send" in lab.alarms[0]


def test_reports_from_before_a_reset_are_void():
    lab = CheatingLab(PLAIN)
    kept = []
    lab.hears = on(Report, kept.append)  # and uses none
    lab.fly(3)
    lab.behave()
    lab.rig.reset()
    epoch = lab.rig.query.role._verifier.proofs.epoch
    for source, report in zip("abc" * 3, kept, strict=True):
        lab.take_again(source, replace(report, voucher=replace(report.voucher, epoch=epoch)))
    assert lab.rig.take_estimates() == []
    assert "a report that its source did not send" in lab.alarms[0]


def test_the_private_initial_state_starts_no_later_run():
    """It would pull the estimate back to where the vehicle began."""
    lab = CheatingLab(PLAIN, x0=[0, 0, 1.2], origin=0.0)
    scheduler = lab.rig.aggregator.role
    scheduler._start_again("reset", lab.rig.now)
    lab.rig.carry(lab.rig.aggregator.take_outbox())
    scheduler._start_again("reset", lab.rig.now)
    lab.hears = on(Initial, lambda initial: setattr(lab, "spare", initial))
    lab.rig.carry(lab.rig.aggregator.take_outbox())
    lab.behave()
    lab.rig.advance(3.0)
    assert len(lab.fly(30)) > 10
    scheduler._start_again("reset", lab.rig.now)
    lab.hears = on(Initial, lambda _: lab.spare)
    lab.rig.carry(lab.rig.aggregator.take_outbox())
    assert lab.fly(5) == []


def test_a_sensor_that_it_only_says_is_left_out_still_widens_the_covariance():
    lab = CheatingLab({"sensors": sensors(3, 0.02) | sensors(1, 0.002)})
    admission = lab.rig.aggregator.role._aggregator.checks._admission
    admission.fused = lambda arrivals: arrivals
    measure = lab.rig.sample

    def drifting(name, seconds, y):
        measure(name, seconds, np.add(y, [0.5 * (seconds - 2) * (name == "a"), 0, 0]))

    lab.rig.sample = drifting
    estimates = lab.fly(100)[-25:]
    assert lab.rig.query.status.left_out == ["a"]
    stds = np.sqrt([each.position_covariance[0, 0] for each in estimates])
    assert (np.abs(lab.errors(estimates)[:, 0]) > 0.5).all()
    assert (np.abs(lab.errors(estimates)[:, 0]) < 2 * stds).all()


@pytest.mark.parametrize("origin", [ORIGIN, UTM], ids=["near", "utm"])
@pytest.mark.parametrize(("std", "noise"), [(0.01, 4), (0.5, 0.01)], ids=["quick", "slow"])
@pytest.mark.parametrize("way", ["scale", "push"])
@pytest.mark.soak_if("push-quick-utm", "scale-quick-near")
def test_the_tolerance_on_weights_leaves_under_a_tenth_of_a_millimetre(origin, std, noise, way):
    """It bends the weights by more and more, in every output, until it is found out."""
    document = {"sensors": sensors(2, std), "model": {"process_noise": noise}, "cross_check": False}
    honest, lab = CheatingLab(document, origin=origin), CheatingLab(document, origin=origin)
    true = {each.stamp: each.position for each in honest.fly(90)}
    lab.fly(10)
    published = []
    for size in np.geomspace(1e-13, 1e-2, 80):
        bend = np.eye(2) * size if way == "scale" else np.array([[0, size], [0, 0]])
        lab.form.transform(np.eye(2) + bend)
        published += lab.fly(1)
        if lab.alarms:
            break
    assert lab.alarms
    assert len(published) > 25
    assert max(np.linalg.norm(each.position - true[each.stamp]) for each in published) < 1e-4


def test_weights_that_could_pass_for_rounding_move_no_published_estimate():
    """They let more of a coarse reading's noise in, and too little for an alarm."""
    document = {"sensors": sensors(1, 5), "model": {"process_noise": 0.01}}
    honest, lab = CheatingLab(document), CheatingLab(document)
    true = {each.stamp: each.position for each in honest.fly(60)}
    published = lab.fly(30)
    prover = lab.rig.aggregator.role._aggregator._prover
    narrowed = prover._narrowed

    def bent(total, axes):
        total.matrix = total.matrix.copy()
        total.matrix[0, -1] += 2e-5
        return narrowed(total, axes)

    prover._narrowed = bent
    published += lab.fly(30)
    assert lab.alarms == []
    assert max(np.linalg.norm(each.position - true[each.stamp]) for each in published) < 1e-4


def test_no_weight_on_the_querys_stand_in_does_not_make_the_filter_forget_it():
    """The query puts the true share of its own values back, and with it any shift in them."""
    lab = CheatingLab({"sensors": sensors(3, 0.5), "model": {"process_noise": 0.1}})
    lab.fly(30)
    lab.says = move_outputs(lab, 1.0)
    lab.fly(40)
    lab.behave()
    prover = lab.rig.aggregator.role._aggregator._prover
    narrowed = prover._narrowed

    def without_its_own(total, axes):
        if total.mask:
            is_own = [term.ciphertext is None for term in total.terms]
            total.matrix = np.where(is_own, 0, total.matrix)
        return narrowed(total, axes)

    prover._narrowed = without_its_own
    assert lab.fly(30) == []
    assert lab.rig.query.status.dropped["failed_proof"] == 40


def test_a_journal_of_noise_stops_nobody_and_publishes_nothing_false():
    lab, random = CheatingLab(PLAIN | {"privacy": {"colluding": 0}}), np.random.default_rng(3)

    def garbled(entry):
        if random.random() < 0.8:
            return entry
        data = bytearray(journal.entry_bytes(entry))
        data[random.integers(len(data))] ^= 1 << random.integers(8)
        try:
            return journal.read_entry(bytes(data))
        except RejectedError:
            return entry

    lab.writes = garbled
    estimates = lab.fly(200)
    assert lab.rig.query.status.dropped["failed_proof"] > 20
    assert len(estimates) > 20
    assert np.abs(lab.errors(estimates)).max() < 0.05
