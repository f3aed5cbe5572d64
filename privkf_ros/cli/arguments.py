"""Every command's flags."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

from privkf_ros import __version__
from privkf_ros.errors import PrivkfError
from privkf_ros.text import printable, readable

ROLES = ("sensor", "manager", "aggregator", "query")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise PrivkfError(f"{printable(message, 300)}; see {self.prog} --help")


def parse_arguments(argv: Sequence[str]) -> argparse.Namespace:
    """Parse a command line. `module` names the module of `commands` that runs it."""
    parser = _Parser(
        prog="privkf",
        description="A Kalman filter for ROS 2 that runs on Paillier-encrypted measurements.",
        allow_abbrev=False,  # a later flag would break a script's abbreviation
    )
    parser.add_argument("--version", action="version", version=f"privkf_ros {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND", dest="command")
    for name, module, add_flags, summary in (
        ("demo", "replay", _demo, "fly a simulated quadrotor through the nodes"),
        ("init", "init", _init, "draft a deployment from a recording or from live topics"),
        ("keygen", "keygen", _keygen, "make the keys of a deployment's parties"),
        ("audit", "audit", _audit, "say what each party and coalition learns"),
        ("up", "up", _up, "run a deployment's parties, one process for each"),
        ("router", "router", _endpoints, "be the one endpoint that many vehicles call"),
        ("play", "play", _play, "publish a recording's measurements"),
        ("replay", "replay", _replay, "estimate a recorded flight, and write a report"),
        ("bench", "bench", _bench, "measure speed and memory beside a baseline"),
        ("node", "node", _node, "run one role's node, as `ros2 run` does"),
    ):
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(module=module)
        add_flags(command.add_argument)
    split = list(argv).index("--ros-args") if "--ros-args" in argv else len(argv)
    arguments = parser.parse_args(argv[:split])
    arguments.ros_args = list(argv[split:])
    if arguments.ros_args and arguments.command not in ("node", "play", "up"):
        parser.error(f"{arguments.command} takes no --ros-args")
    return arguments


_Add = Callable[..., Any]


def _number(low: float, high: float, kind: type = float) -> Callable[[str], float]:
    def parse(text: str) -> float:
        try:
            if low <= (value := kind(text)) <= high:
                return value  # type: ignore[no-any-return]
        except ValueError:
            pass
        noun = "whole number" if kind is int else "number"
        raise argparse.ArgumentTypeError(
            f"expected a {noun} from {low:g} to {high:g}, got '{text}'"
        )

    return parse


def _deployment_and_keys(add: _Add, only: str) -> None:
    add("deployment", type=Path, metavar="DEPLOYMENT")
    add("--keys", type=Path, required=True, metavar="DIR", help="the folder of key files")
    add("--only", nargs="+", action="extend", metavar="PARTY", help=only)


def _flight(add: _Add, name: str = "flight", also: str = "") -> None:
    add(name, metavar=name.upper(), help=f"a bag, a table or a flight log{also}")
    add("more_files", nargs="*", default=[], metavar="FILE", help="more files of the same flight")
    add("--time-unit", choices=["s", "ms", "us", "ns"], help="of a table that does not state it")
    _pairs(
        add, "--columns", "NAME=COLUMN", readable, "name a table's columns, as in x=north or t=1"
    )
    _pairs(add, "--clock-offset", "FILE=SECONDS", _number(-4e9, 4e9), "add this to a file's times")


def _pairs(add: _Add, flag: str, form: str, parse_value: Callable[[str], Any], what: str) -> None:
    def parse(text: str) -> tuple[str, Any]:
        name, _, value = text.partition("=")
        if not (name and value):
            raise argparse.ArgumentTypeError(f"expected {form}, got '{text}'")
        return readable(name), parse_value(value)

    add(flag, type=parse, nargs="+", action="extend", default=[], metavar=form, help=what)


def _point(text: str) -> list[float]:
    if text.count(",") != 2:
        raise argparse.ArgumentTypeError(f"expected X,Y,Z in metres, got '{text}'")
    return list(map(_number(-1e7, 1e7), text.split(",")))


def _run_flags(add: _Add) -> None:
    add("--offline", action="store_true", help="without ROS, in one process, as fast as it goes")
    add("--fusion", choices=["exact", "paper"], help="for Protocol 2 (default: exact)")
    add("--seed", type=_number(0, 2**32, int), default=0, help="of the simulated noise")
    # For the launch files, which have started the nodes themselves, in this namespace.
    add("--attach", help=argparse.SUPPRESS)


def _demo(add: _Add) -> None:
    add("--protocol", choices=["sensors", "groups"], default="sensors", help="Protocol 1, or 2")
    add("--seconds", type=_number(0.1, 86400), default=20.0, metavar="N", help="default: 20")
    add("--out", type=Path, metavar="DIR", help="default: a new folder in this one")
    add(
        "--fault",
        nargs="?",
        const="jump",
        choices=["jump", "drift", "freeze", "origin"],
        help="one sensor fails for the middle third of the flight (default: jump)",
    )
    add(
        "--cheat",
        action="store_true",
        help="the aggregator tries to steer for the middle third, and is caught; runs offline",
    )
    _run_flags(add)


def _replay(add: _Add) -> None:
    _flight(add)
    add("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")
    add("--deployment", type=Path, metavar="FILE", help="default: one for the flight's track")
    add(
        "--topic",
        type=readable,
        metavar="NAME",
        help="the track's topic, if the flight has several",
    )
    add(
        "--body",
        type=readable,
        metavar="NAME",
        help="the track's rigid body, if the topic has several",
    )
    add(
        "--truth",
        type=readable,
        metavar="NAME",
        help="the sensor, topic, body or TOPIC:BODY to score against",
    )
    add("--hold-out", action="store_true", help="do not fuse the sensor that is the truth")
    add("--units", choices=["m", "cm", "mm"], help="of a track that does not state them")
    add("--simulate", type=_number(1, 2000, int), metavar="COUNT", help="derive noisy sensors")
    add("--noise", type=_number(1e-6, 1e6), metavar="METRES", help="their std (default: 0.05)")
    add("--groups", type=_number(1, 2000, int), metavar="COUNT", help="use Protocol 2")
    add("--colluding", type=_number(0, 2000, int), metavar="COUNT", help="turn the guard on")
    add("--rate", type=_number(0.01, 1000), metavar="HZ", help="filter steps (default: 50)")
    add("--process-noise", type=_number(0, 1e12), metavar="DENSITY", help="default: 4")
    add("--seconds", type=_number(0.001, 1e9), metavar="N", help="stop after this much of it")
    add("--speed", type=_number(0.01, 1e6), default=1.0, metavar="X", help="at most; default: 1")
    _run_flags(add)


def _init(add: _Add) -> None:
    _flight(add, "source", "; or `live` for all topics, or one live topic")
    add("--reference", type=readable, metavar="NAME", help="the track to fit the others to")
    _pairs(add, "--anchor", "NAME=X,Y,Z", _point, "where an anchor has been surveyed")
    add("--out", type=Path, metavar="FILE", help="default: standard output")
    add("--seconds", type=_number(0.1, 3600), default=5.0, metavar="N", help="to listen for")


def _keygen(add: _Add) -> None:
    _deployment_and_keys(add, "make keys for these parties only: those of this host")
    add("--paillier", type=Path, metavar="FILE", help="use this private key of pheutil's")


def _audit(add: _Add) -> None:
    add("deployment", type=Path, metavar="DEPLOYMENT")
    add("--json", action="store_true", help="for programs")


def _up(add: _Add) -> None:
    _deployment_and_keys(add, "run these parties only")
    add("--namespace", default="", metavar="NS", help="of the nodes and their relative topics")
    add("--use-sim-time", action="store_true", help="take the time from /clock")
    add("--params-file", type=Path, metavar="FILE", help="ROS parameters for the nodes")
    add("--sealed-domain", type=_number(0, 232, int), metavar="ID", help="for the sealed side")
    add("--sealed-peers", default="", metavar="HOSTS", help="to find there, with commas between")
    _endpoints(add)
    add("--open-plain-side", action="store_true", help="with those, let ROS reach other hosts")


def _endpoints(add: _Add) -> None:
    add("--listen", default="", metavar="ENDPOINT", help="over Zenoh, as in tcp/0.0.0.0:7447")
    add("--connect", default="", metavar="ENDPOINT", help="over Zenoh, as in tcp/HOST:7447")
    add("--zenoh-config", type=Path, metavar="FILE", help="Zenoh's settings, as for TLS")


def _play(add: _Add) -> None:
    _flight(add)
    add("--speed", type=_number(0.01, 1e6), default=1.0, metavar="X", help="default: 1")
    add("--loop", action="store_true", help="start again at the end")
    add("--clock", action="store_true", help="publish /clock, for use_sim_time")
    add(
        "--topic",
        type=readable,
        metavar="NAME",
        help="play only this topic; for a table, publish on it",
    )
    add("--body", type=readable, metavar="NAME", help="play only what holds this rigid body")
    add(
        "--deployment",
        type=Path,
        metavar="FILE",
        help="play what its sensors read, on their topics",
    )
    add(
        "--delay",
        type=_number(0, 3600),
        default=1.5,
        metavar="S",
        help="for subscribers to connect",
    )


def _bench(add: _Add) -> None:
    add("--json", action="store_true", help="for programs")
    add("--quick", action="store_true", help="few steps: to see that it runs, not to quote")
    add(
        "--ifma",
        action="store_true",
        help="use AVX-512 IFMA if this processor has it; most lack it",
    )
    add(
        "--only",
        nargs="+",
        choices=["roles", "growth", "live", "release"],
        help="run these parts only",
    )


def _node(add: _Add) -> None:
    add("role", choices=ROLES)
