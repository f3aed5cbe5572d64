"""Work out what a replay feeds to which sensor, and what it is scored against."""

import copy
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from privkf_ros.deployment.document import read_yaml
from privkf_ros.deployment.loader import load_deployment, parse_deployment
from privkf_ros.deployment.settings import (
    POSITION,
    RANGE,
    Deployment,
    SensorSettings,
)
from privkf_ros.errors import PrivkfError
from privkf_ros.privacy.audit import require_privacy
from privkf_ros.recordings.frames import RecordedFrames
from privkf_ros.recordings.selection import select_named
from privkf_ros.recordings.survey import TrackSurvey
from privkf_ros.recordings.tracks import TABLE_TOPIC, Recording, Track
from privkf_ros.replay.cheat import Cheat
from privkf_ros.replay.drafting.entries import NO_SPEED_LIMIT, sensor_names
from privkf_ros.replay.faults import Fault
from privkf_ros.replay.matching import TrackMatcher
from privkf_ros.stamps import NANOSECONDS

DEFAULT_NOISE = 0.05
# Seconds. One stream feeds every sensor, so waiting costs nothing, and survives a busy machine.
_MAX_WAIT = 0.5
_ERROR_PER_JITTER = 10  # assumed of a sensor that states no std
_REFERENCE_STD = 0.1  # metres, for a reference that states none


@dataclass(frozen=True)
class ReplayOptions:
    """The flags of `privkf replay` that shape the run; None where one is not given."""

    deployment: Path | None = None
    topic: str | None = None
    body: str | None = None
    truth: str | None = None
    hold_out: bool = False
    units: str | None = None
    simulate: int | None = None
    noise: float | None = None
    seed: int = 0
    groups: int | None = None
    fusion: str | None = None
    rate: float | None = None
    process_noise: float | None = None
    seconds: float | None = None
    colluding: int | None = None


@dataclass(frozen=True)
class Reference:
    """A track, and the settings that clean it and bring it into the deployment's frame."""

    track: Track
    settings: SensorSettings
    is_sensor: bool = True  # else nothing says that it is in the deployment's frame


@dataclass(frozen=True)
class Scenario:
    """A recording, and a deployment that fits it."""

    recording: Recording
    surveys: Mapping[Track, TrackSurvey]
    document: dict[str, Any]
    deployment: Deployment
    truth: Reference | None  # without a track of positions, nothing is scored
    frames: RecordedFrames
    inputs: Mapping[str, Track] = field(default_factory=dict)  # the sensors that read a track
    simulated_from: Reference | None = None  # else all of them are derived from this one
    seed: int = 0
    seconds: float | None = None
    body: str | None = None  # of the sensors that name none
    fault: Fault | None = None
    cheat: Cheat | None = None
    warnings: Sequence[str] = ()  # of what was guessed
    remarks: Sequence[str] = ()  # of what else the recording holds

    @property
    def tracks(self) -> list[Track]:
        references = [each.track for each in (self.truth, self.simulated_from) if each]
        return list(dict.fromkeys([*references, *self.inputs.values()]))

    @property
    def duration(self) -> float:
        surveys = [self.surveys[track] for track in self.tracks]
        whole = (max(s.last for s in surveys) - min(s.first for s in surveys)) / NANOSECONDS
        return min(whole, self.seconds or whole)


def range_names(deployment: Path | None) -> set[str]:
    """Give the names under which a recording may hold the deployment's ranges."""
    if not deployment:
        return set()
    ranges: set[str] = set()
    for sensor in load_deployment(deployment).sensors.values():
        if sensor.input.measures == RANGE:
            topic = sensor.input.topic
            column = sensor.input.body or topic.rpartition("/")[2]
            ranges.update((topic, column, sensor.name))
    return ranges


def plan_scenario(recording: Recording, options: ReplayOptions) -> Scenario:
    """Survey the recording, and match it with the user's deployment or with one made for it."""
    source = str(options.deployment or "the options")
    document: Any = read_yaml(options.deployment) if options.deployment else None
    # Its mistakes come first, before a long recording is read.
    given = parse_deployment(document, source=source) if options.deployment else None
    if given:
        require_privacy(given)
    matcher = TrackMatcher(recording, options.units)
    if given is None:
        track = matcher.pick(options.topic, options.body)
        name = sensor_names([track])[track]
        document = matcher.document_for(name, track) | {"max_wait": _MAX_WAIT}
        inputs = {name: track}
    else:
        inputs = matcher.inputs_of(given, options.body, source)
    document = _with_options(document, options)
    deployment = parse_deployment(document, source=source)
    references = {
        name: Reference(inputs[name], each)
        for name, each in deployment.sensors.items()
        if each.input.measures == POSITION
    }
    best = min(references.values(), key=lambda each: _precision(each, matcher), default=None)
    truth = _truth(matcher, deployment, references, options.truth) or best
    if options.hold_out and truth:
        held_out = [name for name, track in inputs.items() if track[:2] == truth.track[:2]]
        document = _without_sensors(document, held_out)
        inputs = {name: track for name, track in inputs.items() if name not in held_out}
    if options.simulate:
        best = best or truth
        if not best:
            raise PrivkfError("--simulate needs a track of positions; name one with --truth")
        document = _with_simulated_sensors(document, options)
    document = _with_groups(document, options)
    if options.colluding is not None:
        document["privacy"] = (document.get("privacy") or {}) | {"colluding": options.colluding}
    is_track_chosen = given or options.topic or options.body
    scenario = Scenario(
        recording,
        matcher.surveys,
        document,
        parse_deployment(document, source=source),
        _whole(truth, matcher),
        matcher.frames,
        inputs={} if options.simulate else inputs,
        simulated_from=_whole(best, matcher) if options.simulate else None,
        seed=options.seed,
        seconds=options.seconds,
        body=options.body,
        warnings=matcher.warnings,
        remarks=[] if is_track_chosen else matcher.passed_over(inputs.values()),
    )
    require_privacy(scenario.deployment)
    for track in scenario.tracks:
        if fault := matcher.surveys[track].time_fault:
            raise PrivkfError(f"{recording.name}: {fault}")
    return scenario


def _precision(reference: Reference, matcher: TrackMatcher) -> tuple[int, float]:
    settings = reference.settings
    if settings.std and not settings.std_from_message:
        std = max(settings.std)
    else:
        std = _ERROR_PER_JITTER * max(matcher.surveys[reference.track].std())
    return -len(settings.axes), std


def _truth(
    matcher: TrackMatcher,
    deployment: Deployment,
    references: Mapping[str, Reference],
    name: str | None,
) -> Reference | None:
    """Give the one that is named; or, if no sensor reads positions, the recording's only track."""
    if name is not None and name in references:
        return references[name]
    if name is not None:
        track = select_named(matcher.recording, matcher.surveys, name)
    elif references or len(tracks := matcher.positions) != 1:
        return None
    else:
        track = tracks[0]
    for reference in references.values():
        if reference.track == track:
            return reference
    document = matcher.document_for("truth", track, like=deployment)
    return Reference(track, parse_deployment(document).sensors["truth"], is_sensor=False)


def _whole(reference: Reference | None, matcher: TrackMatcher) -> Reference | None:
    """A reference gives all of a position that it has, whatever of it the sensor fuses."""
    if reference is None:
        return None
    axes = (0, 1, 2) if matcher.surveys[reference.track].has_height else (0, 1)
    identity = tuple(tuple(1.0 if axis == other else 0.0 for other in range(3)) for axis in axes)
    std = (max(reference.settings.std or [_REFERENCE_STD]),) * len(axes)
    whole = replace(
        reference.settings, axes=axes, observation=identity, std=std, std_from_message=False
    )
    return replace(reference, settings=whole)


def _with_options(document: dict[str, Any], options: ReplayOptions) -> dict[str, Any]:
    document = copy.deepcopy(document)
    if options.rate is not None:
        document["rate"] = options.rate
    if options.process_noise is not None:
        document["model"] = (document.get("model") or {}) | {"process_noise": options.process_noise}
    return document


def _without_sensors(document: dict[str, Any], names: Collection[str]) -> dict[str, Any]:
    sensors = {name: each for name, each in document["sensors"].items() if name not in names}
    if not sensors:
        raise PrivkfError("--hold-out leaves no sensor; give a --deployment with several")
    document = document | {"sensors": sensors}
    if document.get("orientation") in names:
        del document["orientation"]
    if groups := document.get("groups"):
        kept = {group: [name for name in own if name in sensors] for group, own in groups.items()}
        document["groups"] = {group: members for group, members in kept.items() if members}
    return document


def _with_simulated_sensors(document: dict[str, Any], options: ReplayOptions) -> dict[str, Any]:
    count = options.simulate or 0
    before = document["sensors"]
    # The track is cleaned already; these sensors only add noise.
    simulated = {
        "topic": TABLE_TOPIC,
        "std": options.noise or DEFAULT_NOISE,
        "max_speed": NO_SPEED_LIMIT,
    }
    document = {key: value for key, value in document.items() if key != "room"}
    if options.deployment and count == len(before):
        kept = {
            name: {k: v for k, v in before[name].items() if k in ("axes", "H")} for name in before
        }
        return document | {"sensors": {name: simulated | kept[name] for name in before}}
    names = [f"sensor_{number}" for number in range(1, count + 1)]
    document = document | {"sensors": dict.fromkeys(names, simulated)}
    if document.get("orientation"):
        document["orientation"] = names[0]
    if document.get("groups"):
        document["groups"] = _deal(names, min(count, len(document["groups"])))
    return document


def _with_groups(document: dict[str, Any], options: ReplayOptions) -> dict[str, Any]:
    names = list(document["sensors"])
    if options.groups:
        if options.groups > len(names):
            raise PrivkfError(
                f"--groups {options.groups} needs as many sensors, and there are {len(names)}; "
                "raise --simulate"
            )
        document = document | {"protocol": "groups", "groups": _deal(names, options.groups)}
    if options.fusion and document.get("protocol") != "groups":
        raise PrivkfError("--fusion belongs to Protocol 2; add --groups COUNT")
    if options.fusion:
        document = document | {"fusion": options.fusion}
    if options.fusion == "paper" and document.get("verify"):  # the query then warns instead
        document["verify"] = "auto"
    return document


def _deal(sensors: list[str], count: int) -> dict[str, list[str]]:
    bounds = [number * len(sensors) // count for number in range(count + 1)]
    return {f"group_{n + 1}": sensors[bounds[n] : bounds[n + 1]] for n in range(count)}
