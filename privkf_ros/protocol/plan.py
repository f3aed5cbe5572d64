"""What follows from a deployment: the packing, the model, and the terms that parties compare."""

from privkf_ros.crypto.fixed_point import Layout, slots_in_key
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.deployment.settings import CUSTOM, MODEL_ORDERS, Deployment
from privkf_ros.estimation.models import DiscreteModel, KinematicModel, Model
from privkf_ros.protocol.messages import require


def choose_lanes(deployment: Deployment) -> int:
    """Give 3 if x, y and z always get the same gains and so can share a plaintext, else 1."""
    alike = (
        deployment.model.type != CUSTOM
        and len(set(deployment.model.process_noise)) == 1
        and all(
            len(sensor.axes) == 3 and sensor.std is not None and len(set(sensor.std)) == 1
            for sensor in deployment.sensors.values()
        )
    )
    return 3 if alike else 1


def make_layout(deployment: Deployment, key: PublicKey, lanes: int) -> Layout:
    """Lay the state out in the lanes that the aggregator has chosen."""
    require(lanes == 1 or (lanes == 3 and deployment.model.type != CUSTOM))
    return Layout(deployment.model.size // lanes, lanes, slots_in_key(key.bits))


def make_model(deployment: Deployment, lanes: int) -> Model:
    """Build the model of one lane."""
    model = deployment.model
    if model.type == CUSTOM:
        return DiscreteModel(model.process, model.noise, deployment.period)
    return KinematicModel(MODEL_ORDERS[model.type], model.process_noise[::lanes])


def shared_terms(deployment: Deployment, key: PublicKey, ends: tuple[str, str]) -> dict[str, str]:
    """List the fields that both ends of a channel rely on, under their names in the file."""
    terms = {
        "protocol": deployment.protocol,
        "rate": deployment.rate,
        "frame": deployment.frame,
        "model.type": deployment.model.type,
        "model.F": deployment.model.size,
        "model.position": deployment.model.position,
        "model.velocity": deployment.model.velocity,
        "the query's public key": key.fingerprint,
    }
    for name in ends:
        if sensor := deployment.sensors.get(name):
            terms |= {f"sensors.{name}.axes": sensor.axes, f"sensors.{name}.std": sensor.std}
    return {name: str(value) for name, value in terms.items()}
