"""What follows from a deployment: how the state is packed, and the model of one lane."""

import functools
from dataclasses import dataclass

from privkf_ros.crypto.fixed_point import Layout, slots_in_key
from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.deployment.settings import CUSTOM, MODEL_ORDERS, Deployment
from privkf_ros.estimation.kalman import Observation
from privkf_ros.estimation.models import DiscreteModel, KinematicModel, Model, SideBySide
from privkf_ros.protocol.links.messages import require

_AXES = 3


@dataclass(frozen=True)
class Packing:
    """Where the state lies in plaintexts, and the filter's model of one lane."""

    layout: Layout
    model: Model


def make_packing(deployment: Deployment, key: PublicKey, lanes: int) -> Packing:
    """Give all that follows from the number of lanes."""
    return Packing(make_layout(deployment, key, lanes), _lane_model(deployment, lanes))


def choose_lanes(deployment: Deployment) -> int:
    """Give 3 if x, y and z always get the same gains and so can share a plaintext, else 1."""
    alike = (
        deployment.model.type != CUSTOM
        and deployment.datum is None  # a fix may lack its height
        and len(set(deployment.model.process_noise)) == 1
        and all(
            len(sensor.axes) == _AXES
            and not sensor.std_from_message
            and len(set(sensor.std or ())) == 1
            for sensor in deployment.sensors.values()
        )
    )
    return _AXES if alike else 1


def make_layout(deployment: Deployment, key: PublicKey, lanes: int) -> Layout:
    """Lay the state out in the lanes that the aggregator has chosen."""
    has_alike_axes = deployment.model.type != CUSTOM and not deployment.model.room
    require(lanes == 1 or (lanes == _AXES and has_alike_axes))
    return Layout(deployment.model.filter_size // lanes, lanes, slots_in_key(key.bits))


def _lane_model(deployment: Deployment, lanes: int) -> Model:
    vehicle = vehicle_model(deployment, lanes)
    if not (deployment.model.room and isinstance(vehicle, KinematicModel)):
        return vehicle
    # The squared distance is scaled so that it moves about as a coordinate does.
    return SideBySide(vehicle, KinematicModel(vehicle.order, (max(vehicle.densities),)))


def vehicle_model(deployment: Deployment, lanes: int = 1) -> Model:
    """Build the model of the states that are published."""
    model = deployment.model
    if model.type == CUSTOM:
        return DiscreteModel(model.process, model.noise, deployment.period)
    return KinematicModel(MODEL_ORDERS[model.type], model.process_noise[::lanes])


@functools.lru_cache(maxsize=256)  # so that alike observations stay one object
def one_lane(observation: Observation, lanes: int) -> Observation:
    """Cut H and R down to one lane, which stands for all of them."""
    return Observation(observation.matrix[::lanes, ::lanes], observation.noise[::lanes, ::lanes])
