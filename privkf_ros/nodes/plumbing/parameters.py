"""Declare a node's parameters, described and read-only, and check their values."""

from collections.abc import Sequence
from typing import Any, NoReturn

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult

from privkf_ros.deployment.document import is_number
from privkf_ros.errors import PrivkfError

_SIM_TIME = "use_sim_time"


class Parameters:
    """`50` and `50.0` are the same here, although ROS gives them different types."""

    def __init__(self, node: Any) -> None:
        self.warnings: list[str] = []  # of settings that have no effect
        self.uses_sim_time = bool(node.get_parameter(_SIM_TIME).value)
        self._node = node
        self._defaults: dict[str, Any] = {}
        node.add_on_set_parameters_callback(self._keep_sim_time)

    @property
    def declared(self) -> list[str]:
        return [_SIM_TIME, *self._defaults]

    def warn_if_set(self, *names: str, without: str) -> None:
        """Note that these parameters have no effect, if they differ from their defaults."""
        for name in names:
            if self._node.get_parameter(name).value != self._defaults[name]:
                self.warnings.append(f"parameter {name} has no effect without {without}")

    def text(self, name: str, description: str, default: str | None = None) -> str:
        value = self._declare(name, description, default or "")
        if not isinstance(value, str) or (default is None and not value):
            _refuse(name, description[0].lower() + description[1:])
        return value

    def choice(self, name: str, description: str, options: Sequence[str]) -> str:
        """The first option is the default. YAML's `off` and `false` stand for `none`."""
        value = self._declare(name, description, options[0])
        if value is False or value == "off":
            value = "none"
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
        if any(isinstance(entry, bool) or not isinstance(entry, int | float) for entry in values):
            _refuse(name, "a list of numbers, such as [0.0, 0.0, 1.0]")
        return [float(entry) for entry in values]

    def _declare(self, name: str, description: str, default: Any, *, hide: bool = False) -> Any:
        self._defaults[name] = default
        descriptor = ParameterDescriptor(
            description=description, read_only=True, dynamic_typing=True
        )
        return self._node.declare_parameter(name, default, descriptor, ignore_override=hide).value

    def _keep_sim_time(self, changes: Sequence[Any]) -> Any:
        """rclpy declares it as writable, but the node has chosen its clock for good."""
        if any(each.name == _SIM_TIME and each.value != self.uses_sim_time for each in changes):
            reason = f"{_SIM_TIME} is read once; set it when the node starts"
            return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)


def _refuse(name: str, expected: str) -> NoReturn:
    raise PrivkfError(f"parameter {name}: expected {expected}; set it with -p {name}:=VALUE")
