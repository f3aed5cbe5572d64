"""Noisy flights with sensors that fail. The truth is known, so nothing here uses the filter."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from support import reference
from support.rig import SECOND, START, Rig, in_groups

# Each sensor reports to the aggregator; each is a group; or one manager sees them all.
LAYOUTS = {
    "sensors": lambda names: {},
    "groups": lambda names: in_groups(*([name] for name in names)),
    "one_group": lambda names: in_groups(names),
}


def circle(t):
    """1.5 m/s, and nowhere near the origin."""
    return np.array([2 + 1.5 * np.cos(t), 1 + 1.5 * np.sin(t), 1.5 + 0.2 * np.sin(0.7 * t)])


def drawn_from_the_model(seconds, seed, dt=0.005):
    F, Q = reference.kinematic("constant_velocity", dt, 4)
    random, states = np.random.default_rng(seed), [np.array([2.0, 1, 1, 1, 0, 0])]
    for noise in random.multivariate_normal(np.zeros(6), Q, round(seconds / dt) + 100):
        states.append(F @ states[-1] + noise)
    return lambda t: states[round(t / dt)][:3]


@dataclass
class Source:
    std: float = 0.01
    rate: float = 50
    phase: float = 0.0
    late: float = 0.0  # it arrives this long after its stamp
    clock: float = 0.0  # its host's clock is this far ahead
    fault: Callable | None = None  # from the time and a sound reading to a reading, or None


def during(start, end, spoil):
    return lambda t, y: spoil(t - start, y) if start <= t < end else y


def frozen(start, end):
    held = []
    return during(start, end, lambda _, y: held.append(y) or held[0])


def samples(sources, seconds, truth, seed):
    """Give arrival, name, stamp and reading, in the order of arrival. Late ones go first."""
    random, made = np.random.default_rng(seed), []
    for name, source in sources.items():
        for t in np.arange(round(seconds * source.rate)) / source.rate + source.phase:
            y = truth(t) + random.normal(0, source.std, 3)
            if (y := source.fault(t, y) if source.fault else y) is not None:
                made.append((round(t + source.late, 6), name, t + source.clock, y))
    return sorted(made, key=lambda each: (each[0], -sources[each[1]].late))


class Flight:
    def __init__(
        self,
        sources,
        seconds,
        layout="sensors",
        truth=circle,
        seed=1,
        prepare=None,
        keys=None,
        **document,
    ):
        sensors = {
            n: {"topic": f"/{n}", "std": s.std, **(keys or {}).get(n, {})}
            for n, s in sources.items()
        }
        rig = self.rig = Rig({"sensors": sensors, **LAYOUTS[layout](list(sources)), **document})
        if prepare:
            prepare(rig)
        rig.advance(3.0)
        self.samples, self.out, self.doubts = samples(sources, seconds, truth, seed), [], []
        for arrival, name, stamp, y in self.samples:
            stamp, received = (
                START + round(t * SECOND) for t in (stamp, stamp + sources[name].late)
            )
            rig.sample(
                name, 2 + arrival, y, stamp=stamp, received=received, quaternion=(0, 0, 0, 1)
            )
            judges = [rig.parties[p] for p in ("query", *rig.deployment.groups)]
            left_out = [s for judge in judges for s in getattr(judge.status, "left_out", [])]
            self.out += [(arrival, n) for s in left_out for n in rig.deployment.groups.get(s, [s])]
            self.doubts += [(arrival, text) for text in getattr(rig.query.status, "doubts", list)()]
            rig.wire.clear()
        self.score(truth)

    def score(self, truth):
        rig = self.rig
        self.estimates = rig.take_estimates()
        self.t = np.array([(each.stamp - START) / SECOND for each in self.estimates])
        self.errors = np.array(
            [e.position - truth(t) for e, t in zip(self.estimates, self.t, strict=True)]
        )
        self.stds = np.sqrt([np.diag(each.position_covariance) for each in self.estimates])
        self.warnings = [
            f"{n}: {text}" for n, party in rig.parties.items() for text in party.status.warnings
        ]

    def between(self, start, end=np.inf):
        return (start <= self.t) & (self.t < end)

    def honest_share(self, start, end=np.inf):
        """Of the estimates, those within four published standard deviations on every axis."""
        return (np.abs(self.errors) <= 4 * self.stds).all(axis=1)[self.between(start, end)].mean()

    def rmse(self, start=0.0, end=np.inf):
        return np.sqrt(np.square(self.errors[self.between(start, end)]).sum(axis=1).mean())

    def nees(self, start):
        return np.square(self.errors / self.stds)[self.between(start)].sum(axis=1).mean()

    def left_out(self, name):
        return [t for t, each in self.out if each == name]

    def named(self):
        """Give the sensors that some warning names."""
        words = {word.strip(":(),") for text in self.warnings for word in text.split()}
        return sorted(words & set(self.rig.sensors))
