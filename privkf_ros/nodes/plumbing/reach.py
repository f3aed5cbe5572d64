"""How far a ROS domain reaches. Each ROS, and each middleware, is told that in its own way."""

import os
from collections.abc import Mapping
from pathlib import Path

import rclpy

from privkf_ros.errors import PrivkfError

Environment = Mapping[str, str | None]  # None takes a variable away

_PROFILES = Path(__file__).parents[1]
_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_RANGE = "ROS_AUTOMATIC_DISCOVERY_RANGE"
_SERVERS = (
    "ROS_DISCOVERY_SERVER",
    "ROS_SUPER_CLIENT",
    "ROS2_EASY_MODE",
    "FASTDDS_ENVIRONMENT_FILE",
)
# Without multicast, Humble's Cyclone DDS else has ports for only nine processes on a host.
_CYCLONE_MANY_PROCESSES = (
    "<Discovery><MaxAutoParticipantIndex>100</MaxAutoParticipantIndex></Discovery>"
)
_CYCLONE_LOOPBACK = (
    '<General><Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>'
    "<AllowMulticast>false</AllowMulticast></General>"
    "<Discovery><ParticipantIndex>auto</ParticipantIndex>"
    "<MaxAutoParticipantIndex>100</MaxAutoParticipantIndex>"
    '<Peers><Peer address="127.0.0.1"/></Peers></Discovery>'
)


def as_the_user_has_set() -> Environment:
    """Give what makes the user's own settings work as they mean."""
    environment: dict[str, str | None] = {}
    has_profile = any(map(os.environ.get, _PROFILE_VARIABLES))
    if not has_profile and not any(Path().glob("DEFAULT_FAST*_PROFILES.xml")):
        environment |= _profile("fast_discovery.xml")
    if os.environ.get("ROS_DISCOVERY_SERVER") and "ROS_SUPER_CLIENT" not in os.environ:
        environment["ROS_SUPER_CLIENT"] = "TRUE"  # a plain client sees no graph, and so no types
    if _is_humble() and os.environ.get(_RANGE) in ("LOCALHOST", "OFF"):
        environment["ROS_LOCALHOST_ONLY"] = "1"
    if _is_humble() and _is_cyclone():
        own = os.environ.get("CYCLONEDDS_URI", "")  # it comes last, so that it wins
        environment["CYCLONEDDS_URI"] = f"{_CYCLONE_MANY_PROCESSES},{own}".rstrip(",")
    return environment


def this_host_only() -> Environment:
    """Bind to loopback. A range of LOCALHOST would still answer a host that names this one."""
    environment: dict[str, str | None] = dict.fromkeys(
        [*_SERVERS, *_PROFILE_VARIABLES, "ROS_STATIC_PEERS", "ROS_LOCALHOST_ONLY"]
    )
    environment[_RANGE] = "SYSTEM_DEFAULT"  # which leaves it all to the profile
    if _middleware().startswith("rmw_fastrtps"):
        return environment | _profile("loopback_only.xml") | {"SKIP_DEFAULT_XML": "1"}
    if _is_cyclone():
        return environment | {"CYCLONEDDS_URI": _CYCLONE_LOOPBACK}
    raise PrivkfError(
        f"privkf cannot keep the poses of {_middleware()} on this host; use Fast DDS or Cyclone "
        "DDS, or keep its router on loopback yourself and set open_plain_side (docs/cloud.md)"
    )


def towards(peers: str) -> Environment:
    """Give the settings of a sealed domain that finds these hosts."""
    if not peers:
        return {}
    direct = dict.fromkeys(_SERVERS)  # a discovery server would join the two domains
    if peers == "subnet":
        return direct | {_RANGE: "SUBNET"}
    return direct | {"ROS_STATIC_PEERS": peers.replace(",", ";").replace(" ", "")}


def require_two_sides() -> None:
    """Refuse `sealed_domain` where it would leave the plain side as open as the sealed one."""
    if _is_humble() or "zenoh" in _middleware():
        raise PrivkfError(
            f"{'Humble' if _is_humble() else _middleware()} knows neither {_RANGE} nor "
            "ROS_STATIC_PEERS, so sealed_domain would leave poses open to the network; use "
            "connect instead (docs/cloud.md)"
        )


def ignored_range() -> str | None:
    """Warn if the user has asked for a range that nothing will keep."""
    if "zenoh" in _middleware() and os.environ.get(_RANGE) in ("LOCALHOST", "OFF"):
        return (
            f"{_middleware()} ignores {_RANGE}: whoever reaches its router can read poses and "
            "odometry; keep the router on loopback, and use connect (docs/cloud.md)"
        )
    return None


def why_unseen_on_loopback() -> list[str]:
    """Say why a node that is bound to loopback may not see a driver on its own host."""
    if not _is_cyclone():
        return []
    return ["under Cyclone DDS, the driver has to be bound to loopback too (docs/cloud.md)"]


def _is_cyclone() -> bool:
    return _middleware().startswith("rmw_cyclonedds")


def _is_humble() -> bool:
    return os.environ.get("ROS_DISTRO") == "humble"


def _middleware() -> str:
    return os.environ.get("RMW_IMPLEMENTATION") or str(rclpy.get_rmw_implementation_identifier())


def _profile(name: str) -> dict[str, str]:
    # Kilted, which brought InitContextManager, warns of the older variable.
    newer, older = _PROFILE_VARIABLES
    variable = newer if hasattr(rclpy, "InitContextManager") else older
    return {variable: str(_PROFILES / name)}
