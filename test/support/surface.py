"""List what users' programs can depend on, in a form that can be stored and compared."""

import argparse
import ast
import dataclasses
import inspect
import json
import re
from unittest import mock

from privkf_ros import api
from privkf_ros.cli import arguments


def missing(released, today, where=""):
    """List what `today` lacks or has changed. It may have more keys than `released`."""
    if isinstance(released, dict) and isinstance(today, dict):
        return [
            fault
            for key, value in released.items()
            for fault in (
                missing(value, today[key], f"{where}/{key}") if key in today else [f"{where}/{key}"]
            )
        ]
    return [] if released == today else [f"{where}: {released!r} is now {today!r}"]


def as_json(value):
    plain = dataclasses.asdict(value) if dataclasses.is_dataclass(value) else value
    return json.loads(json.dumps(plain, default=str))


def shape(value):
    """Give a JSON document's fields and their types. A list has those of all its entries."""
    if isinstance(value, dict):
        return {key: shape(entry) for key, entry in value.items()}
    if isinstance(value, list):
        kinds = [shape(entry) for entry in value]
        if kinds and isinstance(kinds[0], dict):
            return {"[]": {key: kind for each in kinds for key, kind in each.items()}}
        return "list"
    return "number" if type(value) in (int, float) else type(value).__name__


def commands():
    """Give each command's flags, as its parser holds them."""
    with mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True) as parse:
        arguments.parse_arguments([])
    (subparsers,) = parse.call_args.args[0]._subparsers._group_actions
    return {
        name: {
            "needs": [action.dest for action in parser._actions if action.required],
            "takes": {
                flag: {
                    "nargs": action.nargs,
                    "default": as_json(action.default),
                    "choices": dict.fromkeys(action.choices or (), True),
                }
                for action in parser._actions
                for flag in action.option_strings or [action.dest]
            },
        }
        for name, parser in subparsers.choices.items()
    }


def launch_arguments(file):
    """Give each argument's default, None if it is required. `launch` need not be installed."""
    defaults = {"DeclareLaunchArgument": None, "optional": ""}
    return {
        call.args[0].value: next(
            (k.value.value for k in call.keywords if k.arg.startswith("default")),
            defaults[call.func.id],
        )
        for call in ast.walk(ast.parse(file.read_text()))
        if isinstance(call, ast.Call) and getattr(call.func, "id", "") in defaults
    }


def message_fields(file):
    """In their order, which fixes the bytes."""
    lines = [" ".join(line.split("#")[0].split()) for line in file.read_text().splitlines()]
    return [line for line in lines if line]


def python_api():
    estimator = api.OfflineEstimator
    functions = [api.load_deployment, api.parse_deployment, estimator]
    functions += [estimator.measure, estimator.flush]
    return {
        function.__qualname__: {
            name: [each.kind.name, index if each.kind < each.KEYWORD_ONLY else None]
            + ([] if each.default is each.empty else [repr(each.default)])
            for index, (name, each) in enumerate(inspect.signature(function).parameters.items())
        }
        for function in functions
    }


def executables(root):
    """Give what `ros2 run` can start."""
    (roles,) = re.findall(r"foreach\(role (.*)\)", (root / "CMakeLists.txt").read_text())
    return dict.fromkeys(roles.split(), True)
