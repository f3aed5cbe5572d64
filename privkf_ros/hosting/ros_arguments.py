"""Read ROS's command line as ROS will, for what must be known before a node, or that it hides."""

import contextlib
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from privkf_ros.crypto.keyring import QUERY
from privkf_ros.deployment.settings import MANAGER

EVERY_NODE = "/**"
NODE, NAMESPACE = "__node", "__ns"
# The parameters that only one role reads. A section for all nodes may hold them.
PARAMETER_ROLES = {
    "crazyswarm": QUERY,
    "initial_state": QUERY,
    "initial_std": QUERY,
    "odom_topic": QUERY,
    "publish_estimate": MANAGER,
    "publish_rate": QUERY,
    "px4": QUERY,
    "tf": QUERY,
    "tf_hold": QUERY,
    "transform_tolerance": QUERY,
    "unknown_attitude_variance": QUERY,
}
_NAME_RULE = re.compile(r"(?:(?P<node>\w+):)?(?P<key>__node|__name|__ns):=(?P<value>.*)")
_WILDCARDS = {"**": r"(/\w+)*", "*": r"/\w+"}


@dataclass(frozen=True, repr=False)
class Section:
    """Parameters for the nodes whose full names fit `pattern`. A value may be private."""

    file: str  # empty for the command line
    pattern: str
    values: dict[str, Any]

    def matches(self, full_name: str) -> bool:
        parts = [part for part in self.pattern.split("/") if part]
        expression = "".join(_WILDCARDS.get(part, f"/{re.escape(part)}") for part in parts)
        return re.fullmatch(expression, full_name) is not None


def node_name(party: str) -> str:
    """Name the node that `privkf up` and the launch files start for a party."""
    return f"privkf_{party}"


def remapped(ros_args: Sequence[str], key: str, node: str) -> str | None:
    """Give what the first rule for this node's NODE or NAMESPACE sets it to."""
    for flag, value in itertools.pairwise(ros_args):
        rule = _NAME_RULE.fullmatch(value) if flag in ("-r", "--remap") else None
        if rule and rule["node"] in (None, node) and rule["key"].replace("__name", NODE) == key:
            return rule["value"]
    return None


def sections(ros_args: Sequence[str]) -> list[Section]:
    """List all parameters, in order. What ROS will refuse anyway is left out."""
    found = []
    for flag, value in itertools.pairwise(ros_args):
        with contextlib.suppress(OSError, ValueError, RecursionError, yaml.YAMLError):
            if flag in ("-p", "--param"):
                target, _, text = value.partition(":=")
                node, _, name = target.rpartition(":")
                found.append(Section("", f"/{node}" if node else EVERY_NODE, {name: _load(text)}))
            elif flag == "--params-file":
                found += _in_file(value, "", _load(Path(value).read_text(encoding="utf-8")))
    return found


def peek(ros_args: Sequence[str], default_name: str) -> dict[str, Any]:
    """Give the parameters that a node will get, as text."""
    name = remapped(ros_args, NODE, default_name) or default_name
    namespace = remapped(ros_args, NAMESPACE, name) or ""
    values: dict[str, Any] = {}
    for section in sections(ros_args):
        if section.matches(f"{namespace.rstrip('/')}/{name}"):
            values |= section.values
    return values


def _load(text: str) -> Any:
    return yaml.load(text, yaml.BaseLoader)  # noqa: S506 - it builds only text, lists and dicts


def _in_file(file: str, pattern: str, tree: Any) -> Iterator[Section]:
    if not isinstance(tree, dict):
        return
    for key, inner in tree.items():
        if key != "ros__parameters":
            yield from _in_file(file, f"{pattern}/{key.strip('/')}", inner)
        elif isinstance(inner, dict):
            yield Section(file, pattern, inner)
