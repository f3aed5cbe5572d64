"""Start nodes as child processes, and leave none behind."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping

from privkf_ros.errors import PrivkfError
from privkf_ros.hosting.ros_arguments import NAMESPACE, NODE
from privkf_ros.runner.roster import NodeSpec
from privkf_ros.runner.stopping import PARENT_VARIABLE

PRIVKF = (sys.executable, "-m", "privkf_ros")
# `-m` would else import any folder in the working directory that has a library's name.
SAFE_IMPORTS = {"PYTHONSAFEPATH": "1"}
_GRACE = 5.0  # seconds between SIGTERM and SIGKILL


class Processes:
    """A context manager. Children also end by themselves if this process is killed."""

    def __init__(
        self, commands: Mapping[str, Iterable[str]], environment: Mapping[str, str] | None = None
    ) -> None:
        self._commands = commands
        self._environment = dict(environment or {})
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def __enter__(self) -> "Processes":
        environment = (
            os.environ | SAFE_IMPORTS | self._environment | {PARENT_VARIABLE: str(os.getpid())}
        )
        for name, command in self._commands.items():
            # In a session of its own, so that Ctrl-C comes to us alone, and we stop them in order.
            self.running[name] = subprocess.Popen(
                list(command), env=environment, stdin=subprocess.DEVNULL, start_new_session=True
            )
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.running.values():
            process.terminate()
        deadline = time.monotonic() + _GRACE
        for process in self.running.values():
            try:
                process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

    def take_ended(self) -> dict[str, int]:
        """Give the exit status of each child that has ended since the last call."""
        ended = [name for name, process in self.running.items() if process.poll() is not None]
        return {name: self.running.pop(name).returncode for name in ended}

    def check(self) -> None:
        """Raise if a child has ended."""
        for name, status in self.take_ended().items():
            raise PrivkfError(f"the node of {name} ended with status {status}")


def node_commands(specs: Iterable[NodeSpec]) -> dict[str, list[str]]:
    """Give each party's command line."""
    return {spec.party: [*PRIVKF, "node", spec.role, *_ros_args(spec)] for spec in specs}


def _ros_args(spec: NodeSpec) -> list[str]:
    """ROS takes the first rule that fits, so a rule of ours overrides the user's."""
    arguments = ["--ros-args", "-r", f"{NODE}:={spec.name}"]
    if spec.namespace:
        arguments += ["-r", f"{NAMESPACE}:=/{spec.namespace.lstrip('/')}"]
    if spec.params_file:
        arguments += ["--params-file", str(spec.params_file)]
    for name, value in spec.parameters.items():
        arguments += ["-p", f"{name}:={json.dumps(value, ensure_ascii=False)}"]
    return [*arguments, *spec.ros_args]
