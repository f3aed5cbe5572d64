"""Work out what a replay feeds to which sensor, and what it is scored against."""

import copy
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from privkf_ros.deployment.document import read_yaml
from privkf_ros.deployment.loader import parse_deployment
from privkf_ros.deployment.settings import MAX_STD, METRES_PER_UNIT, Deployment, SensorSettings
from privkf_ros.errors import PrivkfError
from privkf_ros.privacy.audit import require_privacy
from privkf_ros.recordings.frames import RecordedFrames
from privkf_ros.recordings.selection import select_named, select_track
from privkf_ros.recordings.survey import MIN_ESTIMATED_STD, TrackSurvey, survey
from privkf_ros.recordings.tracks import TABLE_TOPIC, Recording, Track
from privkf_ros.replay.drafting import sensor_names, speed_limit
from privkf_ros.replay.faults import Fault
from privkf_ros.stamps import NANOSECONDS

DEFAULT_NOISE = 0.05


@dataclass(frozen=True)
class ReplayOptions:
    """The flags of `privkf replay` that shape the run; None where one is not given."""

    deployment: Path | None = None
    topic: str | None = None
    body: str | None = None
    truth: str | None = None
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


@dataclass(frozen=True)
class Scenario:
    """A recording, and a deployment that fits it."""

    recording: Recording
    surveys: Mapping[Track, TrackSurvey]
    document: dict[str, Any]
    deployment: Deployment
    truth: Reference
    frames: RecordedFrames
    inputs: Mapping[str, Track] = field(default_factory=dict)  # the sensors that read a track
    simulated_from: Reference | None = None  # else all of them are derived from this one
    seed: int = 0
    seconds: float | None = None
    body: str | None = None  # of the sensors that name none
    fault: Fault | None = None

    @property
    def tracks(self) -> list[Track]:
        source = [self.simulated_from.track] if self.simulated_from else []
        return list(dict.fromkeys([self.truth.track, *source, *self.inputs.values()]))

    @property
    def duration(self) -> float:
        surveys = [self.surveys[track] for track in self.tracks]
        whole = (max(s.last for s in surveys) - min(s.first for s in surveys)) / NANOSECONDS
        return min(whole, self.seconds or whole)


def plan_scenario(recording: Recording, options: ReplayOptions) -> Scenario:
    """Survey the recording, and match it with the user's deployment or with one made for it."""
    source = str(options.deployment or "the options")
    document: Any = read_yaml(options.deployment) if options.deployment else None
    # Its mistakes come first, before a long recording is read.
    given = parse_deployment(document, source=source) if options.deployment else None
    if given:
        require_privacy(given)
    surveys = survey(recording.name, recording.records())
    frames = RecordedFrames(recording)
    if given is None:
        body = _recorded_body(frames, surveys, options.body)
        track = select_track(recording.name, surveys, options.topic, body)
        name = sensor_names([track])[track]
        sensors = {name: _sensor_for(surveys[track], options.units)}
        # One stream feeds every sensor, so waiting costs nothing, and survives a busy machine.
        document, inputs = {"sensors": sensors, "max_wait": 0.5}, {name: track}
    else:
        inputs = {
            name: select_track(
                recording.name,
                surveys,
                sensor.input.topic,
                _recorded_body(frames, surveys, sensor.input.body or options.body),
                name,
            )
            for name, sensor in given.sensors.items()
        }
    document = _with_options(document, options)
    deployment = parse_deployment(document, source=source)
    references = {name: Reference(inputs[name], each) for name, each in deployment.sensors.items()}
    best = min(references.values(), key=lambda each: _precision(each, surveys))
    truth = best
    if options.truth is not None:
        truth = references.get(options.truth) or _truth(recording, surveys, references, options)

    if options.simulate:
        document = _with_simulated_sensors(document, options)
    document = _with_groups(document, options)
    if options.colluding is not None:
        document["privacy"] = (document.get("privacy") or {}) | {"colluding": options.colluding}
    scenario = Scenario(
        recording,
        surveys,
        document,
        parse_deployment(document, source=source),
        Reference(truth.track, _on_all_axes(truth.settings)),
        frames,
        inputs={} if options.simulate else inputs,
        simulated_from=Reference(best.track, _on_all_axes(best.settings))
        if options.simulate
        else None,
        seed=options.seed,
        seconds=options.seconds,
        body=options.body,
    )
    require_privacy(scenario.deployment)
    for track in scenario.tracks:
        if fault := surveys[track].time_fault:
            raise PrivkfError(f"{recording.name}: {fault}")
    return scenario


def _recorded_body(
    frames: RecordedFrames, tracks: Collection[Track], body: str | None
) -> str | None:
    """A body that is fixed to another frame moves only with that frame's track."""
    if body is None or any(track.body == body.lstrip("/") for track in tracks):
        return body
    return frames.tree.carrier(body.lstrip("/"))[0]


def _sensor_for(figures: TrackSurvey, units: str | None) -> dict[str, Any]:
    scale = METRES_PER_UNIT[units] / (figures.scale or 1) if units else 1.0
    sensor = {
        "topic": TABLE_TOPIC,
        "std": min(max(max(figures.std()) * scale, MIN_ESTIMATED_STD), MAX_STD),
        "max_speed": min(speed_limit(figures, scale), 1e12),
    }
    return sensor | ({"units": units} if units else {})


def _precision(reference: Reference, surveys: Mapping[Track, TrackSurvey]) -> tuple[int, float]:
    settings = reference.settings
    stated = None if settings.std_from_message else settings.std
    return -len(settings.axes), max(stated or [10 * max(surveys[reference.track].std())])


def _truth(
    recording: Recording,
    surveys: Mapping[Track, TrackSurvey],
    references: Mapping[str, Reference],
    options: ReplayOptions,
) -> Reference:
    track = select_named(recording.name, surveys, options.truth or "")
    for reference in references.values():
        if reference.track == track:
            return reference
    body = {"body": track.body} if track.body else {}
    document = {"sensors": {"truth": _sensor_for(surveys[track], options.units) | body}}
    return Reference(track, parse_deployment(document).sensors["truth"])


def _on_all_axes(settings: SensorSettings) -> SensorSettings:
    """A reference gives a whole position, whatever of it the sensor fuses."""
    identity = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
    std = (max(settings.std or [0.1]),) * 3
    return replace(settings, axes=(0, 1, 2), observation=identity, std=std, std_from_message=False)


def _with_options(document: dict[str, Any], options: ReplayOptions) -> dict[str, Any]:
    document = copy.deepcopy(document)
    if options.rate is not None:
        document["rate"] = options.rate
    if options.process_noise is not None:
        document["model"] = (document.get("model") or {}) | {"process_noise": options.process_noise}
    return document


def _with_simulated_sensors(document: dict[str, Any], options: ReplayOptions) -> dict[str, Any]:
    count, before = options.simulate or 0, document["sensors"]
    # The track is cleaned already; these sensors only add noise.
    simulated = {"topic": TABLE_TOPIC, "std": options.noise or DEFAULT_NOISE, "max_speed": 1e12}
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
    return document | ({"fusion": options.fusion} if options.fusion else {})


def _deal(sensors: list[str], count: int) -> dict[str, list[str]]:
    bounds = [number * len(sensors) // count for number in range(count + 1)]
    return {f"group_{n + 1}": sensors[bounds[n] : bounds[n + 1]] for n in range(count)}
