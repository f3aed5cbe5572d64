"""Draw an honest lab, and all that goes wrong in one: loss, delay, stalls and restarts."""

import numpy as np

from support.faults import circle
from support.ranges import CUBOID, anchors
from support.rig import SECOND, START, in_groups
from support.rounding import on_another_machine
from support.timed import Stream, TimedLab

UTM = np.array([465_000.0, 5_249_000.0, 410.0])
KINDS = ("positions", "guarded", "groups", "per_axis", "velocity", "anchors", "custom")
FAULTS = ("loss", "delay", "stall", "restart", "cut")
MIXED = [[1, 0.3, 0, 0], [-0.2, 1, 0, 0]]  # an H whose rows are no states


class UntidyLab(TimedLab):
    """The aggregator rounds otherwise than the query does."""

    def __init__(self, kind, seed):
        random = np.random.default_rng([seed, KINDS.index(kind)])
        self.origin = UTM if random.random() < 0.5 else np.zeros(3)
        document, streams = self._drawn(kind, random)
        self.loss = self.delay = 0.0
        self.cut = None
        super().__init__(document | {"verify": True}, streams, seed)
        self.queries = [self.rig.query]
        on_another_machine(self.rig.aggregator, self.random)
        self.rig.peek = lambda envelope: None

    def truth(self, t):
        return self.origin + circle(t)

    def reading(self, name, t):
        sensor = self.rig.document["sensors"][name]
        noise = self.random.normal(size=3) * sensor["std"]
        if "anchor" in sensor:
            return [np.linalg.norm(self.truth(t) - sensor["anchor"]) + noise[0]]
        if sensor.get("measures") == "velocity":
            return ((circle(t + 1e-4) - circle(t - 1e-4)) / 2e-4 + noise).tolist()
        if "H" in sensor:
            return [*(np.array(sensor["H"])[:, :2] @ self.truth(t)[:2] + noise[:2]), 0]
        return (self.truth(t) + noise).tolist()

    def hop(self, envelope):
        if self.cut in (envelope.sender, envelope.receiver) or self.random.random() < self.loss:
            return None
        return super().hop(envelope) + self.delay * self.random.uniform(0.5, 1)

    def suffer(self, fault):
        """Run to the end of a fault. Some last for longer than any time-out."""
        random = self.random
        party = str(random.choice([*self.hosts, *["query", "aggregator"] * 3]))
        end = self.now + random.choice([0.3, 1.0, 2.6])
        if fault == "restart":
            self.restart(party)
            return
        if fault == "stall":
            self.hosts[party].stalls.append((self.now, end))
        elif fault == "cut":
            self.cut = party
        elif fault == "loss":
            self.loss = random.choice([0.05, 0.3])
        else:
            self.delay = random.choice([0.02, 0.15])
        self.run_until(end)
        self.loss, self.delay, self.cut = 0.0, 0.0, None

    def restart(self, name):
        self.rig.restart(name)
        self.rig.parties[name].backlog.may_skip = True
        if name == "aggregator":
            on_another_machine(self.rig.aggregator, self.random)
        if name == "query":
            self.queries.append(self.rig.query)
        self._wake(name, self.now)

    def misses(self):
        """Give each estimate's horizontal error, in its own standard deviations."""
        return np.array(
            [
                (each.position - self.truth((each.stamp - START) / SECOND))[:2]
                / np.sqrt(each.position_covariance.diagonal()[:2])
                for each in self.published
            ]
        )

    def _drawn(self, kind, random):
        if kind == "anchors":
            sensors = anchors(CUBOID + self.origin)
            streams = {name: Stream(3, n / 24, 0.004) for n, name in enumerate(sensors)}
            return {"sensors": sensors, "rate": 25}, streams
        stds = random.choice([0.001, 0.01, 0.05, 0.5], 4).tolist()
        sensors = {
            name: {"topic": f"/{name}", "std": std, "units": "m"}
            for name, std in zip("abcd", stds, strict=True)
        }
        rates = [25, *random.choice([5, 10, 25, 60], 3)]
        streams = {
            name: Stream(rate, random.uniform(0, 1 / rate), random.choice([0, 0.01, 0.12]), 0.002)
            for name, rate in zip(sensors, rates, strict=True)
        }
        streams["a"].delay = 0.0
        document = {"sensors": sensors, "rate": 25}
        if kind == "guarded":
            document["privacy"] = {"colluding": int(random.integers(2))}
        elif kind == "groups":
            document |= in_groups("ab", "c", "d")
        elif kind == "per_axis":
            sensors["b"] |= {"std": [0.01, 0.02, 0.1], "correlation_time": 2}
            sensors["c"]["axes"] = "xy"
            document["model"] = {"type": "constant_acceleration"}
        elif kind == "velocity":
            for name in "cd":
                sensors[name] |= {"measures": "velocity", "std": 0.05, "along": "frame"}
        elif kind == "custom":
            document["model"] = _planar_model(0.04)  # whose time moves in whole steps
            for name, sensor in sensors.items():
                streams[name] = Stream(random.choice([25, 25, 12.5]), 0, streams[name].delay)
                sensor |= {"axes": "xy", "H": MIXED if name in "ab" else np.eye(2, 4).tolist()}
            streams["a"].rate = 25
        return document, streams


def _planar_model(dt):
    F = np.kron([[1, dt], [0, 1]], np.eye(2))
    Q = 4 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(2))
    return {
        "type": "custom",
        "F": F.tolist(),
        "Q": Q.tolist(),
        "position": [0, 1],
        "velocity": [2, 3],
    }
