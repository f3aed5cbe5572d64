"""A run's figures, as summary.json holds them (docs/formats.md). The report shows the same."""

import json
import math
from collections import defaultdict
from typing import Any

import numpy as np

from privkf_ros import __version__
from privkf_ros.crypto.keyring import QUERY
from privkf_ros.deployment.settings import AXES, RANGE, VELOCITY, Deployment, SensorSettings
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.audit import audit
from privkf_ros.privacy.audit_text import verdict
from privkf_ros.replay import scoring
from privkf_ros.replay.feed import Feed
from privkf_ros.replay.run_log import RunLog
from privkf_ros.replay.scenario import Scenario
from privkf_ros.replay.truth_frame import align_truth
from privkf_ros.sensing.frames.differing import differing_frames
from privkf_ros.stamps import NANOSECONDS

SUMMARY_VERSION = 1


def summarise(scenario: Scenario, feed: Feed, log: RunLog) -> dict[str, Any]:
    """Gather every figure. One that could not be measured is None."""
    deployment = scenario.deployment
    scorer = feed.scorer
    is_aligned, truth_warnings = align_truth(scenario, feed)
    rows = scorer.rows
    axes = scorer.axes
    errors = (rows[:, scoring.POSITION] - rows[:, scoring.TRUE_POSITION])[:, axes]
    velocity_errors = (rows[:, scoring.VELOCITY] - rows[:, scoring.TRUE_VELOCITY])[:, axes]
    scored = np.isfinite(errors).all(axis=1)
    inside = np.abs(errors[scored]) <= 3 * rows[scored, scoring.POSITION_STD][:, axes]
    nees = rows[np.isfinite(rows[:, scoring.NEES]), scoring.NEES]
    steps = np.diff(scorer.stamps) / NANOSECONDS
    seconds = float(steps[steps > 0].sum())
    privacy = audit(deployment)
    truth = scenario.truth.track if scenario.truth else None
    distances = np.linalg.norm(errors[scored], axis=1)
    horizontal = [place for place, axis in enumerate(axes) if axis < 2]
    return {
        "version": SUMMARY_VERSION,
        "privkf_ros": __version__,
        "flight": scenario.recording.name,
        "mode": "live" if log.is_live else "offline",
        "interrupted": log.interrupted,
        "protocol": deployment.protocol,
        "fusion": deployment.fusion if deployment.groups else None,
        "model": deployment.model.type,
        "key_bits": deployment.key_bits,
        "simulated_sensors": scenario.simulated_from is not None,
        "truth": str(truth) if truth else None,
        "truth_is_fused": truth in scenario.inputs.values(),
        "truth_is_aligned": is_aligned,
        "axes": "".join(AXES[axis] for axis in axes),
        "datum": list(deployment.datum) if deployment.datum else None,
        "estimates": len(rows),
        "scored": len(distances),
        "seconds": seconds,
        "rate_hz": len(steps) / seconds if seconds else None,
        "rmse_m": scoring.rms(errors),
        "level_rmse_m": scoring.rms(errors[:, horizontal]) if horizontal else None,
        "max_error_m": float(distances.max()) if len(distances) else None,
        "velocity_rmse_m_s": scoring.rms(velocity_errors) if deployment.model.velocity else None,
        "mean_nees": float(nees.mean()) if len(nees) else None,
        "within_3_sigma": int(np.count_nonzero(inside)) / inside.size if inside.size else None,
        "latency_ms": _latency(log),
        "role_ms": _role_times(deployment, log, len(rows)),
        "sensors": {
            name: _sensor(sensor, feed, log) for name, sensor in deployment.sensors.items()
        },
        "skipped": _skipped(feed, log),
        "warnings": [*scenario.warnings, *truth_warnings, *_warnings(feed, log)],
        "proved": _is_proved(log),
        "failed_proofs": log.parties[QUERY].dropped.get("failed_proof", 0),
        "one_step": _one_step(feed, log),
        "audit": {
            "colluding": privacy.colluding,
            "holds": privacy.holds,
            "tolerates": privacy.tolerates,
            "verdict": verdict(deployment, privacy),
        },
    }


def _is_proved(log: RunLog) -> bool:
    counts = log.parties[QUERY].counts
    return 0 < counts.get("proved", 0) == counts.get("estimates", 0)


def _one_step(feed: Feed, log: RunLog) -> dict[str, Any] | None:
    """Put the query's estimate beside what the aggregator saw of the same step."""
    if not log.last_step:
        return None
    step, stamps = json.loads(log.last_step), feed.scorer.stamps
    places = np.flatnonzero(np.array(stamps) == step["stamp"])
    if not len(places):
        return None
    row = feed.scorer.rows[places[-1]]
    return {
        "t": (step["stamp"] - feed.shift) / NANOSECONDS,
        "reports": step["reports"],
        "output": step["output"],
        "position": _finite(row[scoring.POSITION]),
        "position_std": _finite(row[scoring.POSITION_STD]),
    }


def _finite(values: Matrix) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]


def _sensor(sensor: SensorSettings, feed: Feed, log: RunLog) -> dict[str, Any]:
    name = sensor.name
    measures = sensor.input.measures
    rmse = feed.scorer.sensor_rmse(name)
    return {
        "measures": measures,
        "axes": "" if measures == RANGE else "".join(AXES[axis] for axis in sensor.axes),
        "samples": feed.cleaners[name].status.counts["samples"],
        "sent": log.parties[name].counts.get("sent", 0),
        "rmse_m": rmse if measures != VELOCITY else None,
        "rmse_m_s": rmse if measures == VELOCITY else None,
        "timeline": feed.timeline.spans(name),
    }


def _latency(log: RunLog) -> dict[str, float] | None:
    if not log.latencies:
        return None
    median, p99 = np.quantile(log.latencies, [0.5, 0.99]) * 1000
    return {"median": float(median), "p99": float(p99)}


def _role_times(deployment: Deployment, log: RunLog, steps: int) -> dict[str, dict[str, float]]:
    """Average over the parties of each role, for one step."""
    if not steps:
        return {}
    times = defaultdict(list)
    for name in reversed(deployment.parties):
        figures = log.parties[name]
        times[deployment.role(name)].append((figures.busy, figures.ahead))
    means = {role: np.mean(pairs, axis=0) * 1000 / steps for role, pairs in times.items()}
    return {
        role: {"step": float(busy), "ahead": float(ahead)} for role, (busy, ahead) in means.items()
    }


def _skipped(feed: Feed, log: RunLog) -> dict[str, dict[str, int]]:
    skipped = {name: dict(figures.dropped) for name, figures in log.parties.items()}
    if feed.source_cleaner:
        skipped["the recorded track"] = dict(feed.source_cleaner.status.dropped)
    return {name: causes for name, causes in skipped.items() if causes}


def _warnings(feed: Feed, log: RunLog) -> list[str]:
    warnings = [f"{name}: {note}" for name, note in feed.notes.items()]
    frames = {name: each.frame for name, each in feed.cleaners.items()}
    warnings += differing_frames(frames, feed.deployment)
    if feed.source_cleaner:
        warnings += [f"the recorded track: {text}" for text in feed.source_cleaner.status.warnings]
    return warnings + [
        f"{name}: {text}" for name, figures in log.parties.items() for text in figures.warnings
    ]
