"""The product's roles beside the baseline, and how their cost grows."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from privkf_ros.bench import workload
from privkf_ros.bench.baseline import Baseline
from privkf_ros.bench.meter import Meter
from privkf_ros.bench.workload import PER_AXIS_STD, RATE, STD, Figures, document, readings, spread
from privkf_ros.deployment.settings import AGGREGATOR, MODEL_ORDERS
from privkf_ros.replay.offline import process_key
from privkf_ros.runner.collector import calm_collector

_SENSORS = 4
_WARM_UP = 12  # steps
# The two take turns, so that a change in the machine's speed meets both.
_STEPS_PER_TURN = 10
# The custom model's F is a rotation that shrinks, so that its state stays bounded.
_DENSE_DECAY = 0.95
_DENSE_PROCESS_NOISE = 0.01


def compare(*, quick: bool) -> Iterator[Figures]:
    """Time four sensors, in Protocol 2 as two groups of two."""
    key_sizes = (2048,) if quick else (2048, 3072)
    for bits in key_sizes:
        for groups in (0, 2):
            for std in ((STD,) * 3, PER_AXIS_STD):
                yield _compare(bits, groups, std, turns=1 if quick else 12)


def _compare(bits: int, groups: int, std: Sequence[float], turns: int) -> Figures:
    random = np.random.default_rng(0)
    ours = Meter(document(_SENSORS, groups=groups, std=list(std)), process_key(bits))
    theirs = Baseline(process_key(bits), _SENSORS, groups, std)
    for step in range(-_WARM_UP, turns * _STEPS_PER_TURN):
        ours.step(readings(step / RATE, _SENSORS, random), keep=step >= 0)
        if step >= 0 and step % _STEPS_PER_TURN == 0:
            theirs.step(readings(step / RATE / _STEPS_PER_TURN, _SENSORS, random))
    product = _figures(ours.critical, ours.total)
    product["bytes"] = round(float(np.mean(ours.bytes)))
    baseline = _figures(theirs.critical, theirs.total)
    baseline["bytes"] = theirs.ciphertexts * process_key(bits).public.ciphertext_bytes
    return {
        "protocol": "groups" if groups else "sensors",
        "key_bits": bits,
        "noise": "equal" if len(set(std)) == 1 else "per axis",
        "product": product,
        "baseline": baseline,
        "critical_ratio": baseline["critical_ms"]["median"] / product["critical_ms"]["median"],
        "total_ratio": baseline["total_ms"]["median"] / product["total_ms"]["median"],
        "mean_total_ratio": baseline["mean_total_ms"] / product["mean_total_ms"],
    }


def _figures(critical: Mapping[str, list[float]], total: Mapping[str, list[float]]) -> Figures:
    return {
        "critical_ms": spread(np.sum(list(critical.values()), axis=0)),
        "total_ms": spread(np.sum(list(total.values()), axis=0)),
        # The median step has no round of cross-checks.
        "mean_total_ms": 1000 * float(np.sum(list(total.values()), axis=0).mean()),
        "roles": {
            role: {"critical_ms": spread(critical[role]), "total_ms": spread(total[role])}
            for role in critical
        },
    }


def growth(*, quick: bool) -> Iterator[Figures]:
    """Time the aggregator's step, with the opening of its messages, as one thing grows."""
    steps = 3 if quick else 20
    counts = (4, 16) if quick else (4, 16, 64, 250, 1000)
    sizes = (6,) if quick else (6, 12, 24)
    lags = (0, 5) if quick else (0, 1, 5, 10, 50)
    for distinct in (False, True):
        for count in counts:
            what = f"sensors, {'distinct' if distinct else 'equal'} noise"
            yield _grown(what, count, document(count, distinct=distinct), steps)
    for kind, order in MODEL_ORDERS.items():
        yield _grown("states, built-in model", 3 * order, document(model={"type": kind}), steps)
    for size in sizes:
        yield _grown("states, dense custom model", size, document(model=_dense_model(size)), steps)
    for lag in lags:
        yield _grown("steps of round trip", lag, document(), steps, lag)


def _grown(what: str, size: int, deployment: dict[str, Any], steps: int, lag: int = 0) -> Figures:
    meter = Meter(deployment, process_key(2048), lag)
    random = np.random.default_rng(0)
    calm_collector()  # as a node does
    for step in range(-2 - lag, steps):
        meter.step(workload.readings(step / RATE, len(meter.sensors), random), keep=step >= 0)
    return {"what": what, "size": size, "aggregator_ms": spread(meter.critical[AGGREGATOR])}


def _dense_model(size: int) -> dict[str, Any]:
    turn, _ = np.linalg.qr(np.random.default_rng(size).normal(size=(size, size)))
    return {
        "type": "custom",
        "F": (_DENSE_DECAY * turn).tolist(),
        "Q": (_DENSE_PROCESS_NOISE * np.eye(size)).tolist(),
    }
