"""Declare a node's parameters, described and read-only, and check their values."""

import contextlib
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

import yaml
from rcl_interfaces.msg import ParameterDescriptor

from privkf_ros.deployment.document import is_number
from privkf_ros.errors import PrivkfError


class Parameters:
    """`50` and `50.0` are the same here, although ROS gives them different types."""

    def __init__(self, node: Any) -> None:
        self._node = node

    def text(self, name: str, description: str, default: str | None = None) -> str:
        value = self._declare(name, description, default or "")
        if not isinstance(value, str) or (default is None and not value):
            _refuse(name, description[0].lower() + description[1:])
        return value

    def choice(self, name: str, description: str, options: Sequence[str]) -> str:
        """The first option is the default. YAML's `off` and `false` stand for `none`."""
        value = self._declare(name, description, options[0])
        value = "none" if value is False or value == "off" else value
        if value not in options:
            _refuse(name, " or ".join(options))
        return str(value)

    def flag(self, name: str, description: str) -> bool:
        value = self._declare(name, description, False)
        if not isinstance(value, bool):
            _refuse(name, "true or false")
        return value

    def number(self, name: str, description: str, low: float, high: float, default: float) -> float:
        value = self._declare(name, description, default)
        if not is_number(value, low, high):
            _refuse(name, f"a number from {low:g} to {high:g}")
        return float(value)

    def private_numbers(self, name: str, description: str) -> list[float]:
        """Read a list that must not reach /parameter_events or the parameter services."""
        self._declare(name, f"{description} Private: it always reads back empty.", "", hide=True)
        given = self._node._parameter_overrides.pop(name, None)  # rclpy has no public way
        value = [] if given is None or given.value in ("", None) else given.value
        values = [value] if isinstance(value, int | float | str) else list(value)
        if not all(
            isinstance(entry, int | float) and not isinstance(entry, bool) for entry in values
        ):
            _refuse(name, "a list of numbers, such as [0.0, 0.0, 1.0]")
        return [float(entry) for entry in values]

    def _declare(self, name: str, description: str, default: Any, *, hide: bool = False) -> Any:
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        return self._node.declare_parameter(name, default, descriptor, ignore_override=hide).value


def _refuse(name: str, expected: str) -> NoReturn:
    raise PrivkfError(f"parameter {name}: expected {expected}; set it with -p {name}:=VALUE")


def peek(ros_args: Sequence[str], node_name: str) -> dict[str, Any]:
    """Read what the arguments will most likely set, for a choice that precedes the node."""
    pairs = list(itertools.pairwise(ros_args))
    for flag, value in pairs:
        if flag in ("-r", "--remap") and (found := re.search(r"__n(?:od|am)e:=(\w+)$", value)):
            node_name = found[1]
    values: dict[str, Any] = {}
    for flag, value in pairs:
        with contextlib.suppress(OSError, ValueError, yaml.YAMLError):  # ROS will say what is wrong
            if flag in ("-p", "--param"):
                name, _, text = value.partition(":=")
                if name.rpartition(":")[0] in ("", node_name):
                    values[name.rpartition(":")[2]] = _load(text)
            elif flag == "--params-file":
                values |= _for_node(_load(Path(value).read_text()), node_name, is_ours=False)
    return values


def _load(text: str) -> Any:
    return yaml.load(text, yaml.BaseLoader)  # noqa: S506 - it builds only text, lists and dicts


def _for_node(section: Any, node_name: str, *, is_ours: bool) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, inner in section.items() if isinstance(section, dict) else ():
        if key == "ros__parameters":
            values |= inner if is_ours and isinstance(inner, dict) else {}
        else:
            values |= _for_node(
                inner, node_name, is_ours=key.split("/")[-1] in (node_name, "*", "**")
            )
    return values
