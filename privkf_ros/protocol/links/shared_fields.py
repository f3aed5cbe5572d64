"""The fields on which the parties' copies of a deployment must agree, by their names in it."""

import hashlib

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.deployment.settings import CUSTOM, RANGE, Deployment, SensorSettings

# With more sensors than this, only each sensor compares its own fields: a greeting stays small.
_MAX_LISTED = 100


def offered_digests(
    deployment: Deployment, key: PublicKey, caller: str, answerer: str, *, predicts: bool = False
) -> dict[str, str]:
    """List what a caller asks its answerer to compare. A query that `predicts` needs the noise."""
    fields = _common(deployment, key)
    if answerer == QUERY:  # it must hear nothing of any noise
        return _digests(fields)
    if caller != QUERY or predicts or deployment.model.noise_is_given:
        fields |= _process_noise(deployment)
    if caller in deployment.sensors:
        fields |= _sensor(deployment.sensors[caller])
    else:
        fields |= _members(deployment)
        names = list(deployment.groups.get(caller, deployment.sensors))
        for name in names if len(names) <= _MAX_LISTED else ():
            fields |= _sensor(deployment.sensors[name])
    return _digests(fields)


def known_digests(deployment: Deployment, key: PublicKey) -> dict[str, str]:
    """List all that an answerer can compare."""
    fields = _common(deployment, key) | _process_noise(deployment) | _members(deployment)
    for sensor in deployment.sensors.values():
        fields |= _sensor(sensor)
    return _digests(fields)


def process_noise_digest(deployment: Deployment) -> str:
    """A query that checks the gains needs the aggregator's process noise, given or not."""
    return "".join(_digests(_process_noise(deployment)).values())


def _common(deployment: Deployment, key: PublicKey) -> dict[str, object]:
    model = deployment.model
    fields: dict[str, object] = {
        "protocol": deployment.protocol,
        "fusion": deployment.fusion,
        "rate": deployment.rate,
        "frame": deployment.frame,
        "child_frame": deployment.child_frame,
        "orientation": deployment.orientation,
        "privacy.colluding": deployment.colluding,
        "privacy.margin": deployment.margin,
        "cross_check": deployment.cross_check,
        "max_delay": deployment.max_delay,
        "timeout": deployment.timeout,
        "model.type": model.type,
        "the query's public key": key.fingerprint,
    }
    if deployment.datum:
        fields["datum"] = deployment.datum
    if model.room:
        fields["the anchors, or room"] = model.room
    if model.type == CUSTOM:
        fields |= {
            "model.F": model.process,
            "model.position": model.position,
            "model.velocity": model.velocity,
        }
    return fields


def _process_noise(deployment: Deployment) -> dict[str, object]:
    model = deployment.model
    if model.type == CUSTOM:
        return {"model.Q": model.noise}
    return {"model.process_noise": model.process_noise}


def _members(deployment: Deployment) -> dict[str, object]:
    return {
        "sensors": sorted(deployment.sensors),
        "groups": sorted((group, sorted(names)) for group, names in deployment.groups.items()),
    }


def _sensor(sensor: SensorSettings) -> dict[str, object]:
    if sensor.std is None and not sensor.std_from_message:  # left out of the query's copy
        return {}
    source = sensor.input
    return {
        f"sensors.{sensor.name}.axes": sensor.axes,
        f"sensors.{sensor.name}.std": "message" if sensor.std_from_message else sensor.std,
        f"sensors.{sensor.name}.correlation_time": sensor.correlation_time,
        f"sensors.{sensor.name}.H": RANGE if source.anchor else sensor.observation,
    } | ({f"sensors.{sensor.name}.anchor": source.anchor} if source.anchor else {})


def _digests(fields: dict[str, object]) -> dict[str, str]:
    return {
        name: hashlib.sha256(repr(value).encode()).hexdigest()[:16]
        for name, value in fields.items()
    }
