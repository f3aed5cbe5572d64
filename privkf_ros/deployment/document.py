"""Read YAML strictly, with errors that name the file, the key and what is expected."""

import difflib
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, NoReturn

import yaml

from privkf_ros.errors import PrivkfError
from privkf_ros.text import printable, read_text

MAX_CHARACTERS = 1_000_000
_MAX_KEYS = 10_000  # in one mapping, which merge keys can blow up
_MAX_TEXT = 200  # characters in one value
_MAX_ENTRY = 1e18  # of a matrix
_REQUIRED: Any = object()


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, which YAML would let silently win."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{printable(key.value)}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return node

    def flatten_mapping(self, node: yaml.MappingNode) -> None:
        super().flatten_mapping(node)
        if len(node.value) > _MAX_KEYS:
            problem = f"more than {_MAX_KEYS:,} keys in one mapping"
            raise yaml.MarkedYAMLError(problem=problem, problem_mark=node.start_mark)


# YAML 1.1 takes 2e-3 for text, `no` for false and 050 for 40. People mean what YAML 1.2 does.
_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern in {
    "null": r"~|null|Null|NULL|",
    "bool": r"true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,17})",
    "float": r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?",
    "merge": r"<<",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"({_pattern})$"), None)


def read_yaml(path: Path) -> Any:
    """Parse one YAML file of bounded size."""
    text = read_text(path, max_characters=MAX_CHARACTERS)
    try:
        return yaml.load(text, _Loader)  # noqa: S506 - a SafeLoader
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        problem = printable(str(error.problem), 120)
        cure = "; indent with spaces, not tabs" if "'\\t'" in problem else ""
        raise PrivkfError(f"{path}: {line}not valid YAML: {problem}{cure}") from None
    except (yaml.YAMLError, RecursionError, ValueError, KeyError, AttributeError):
        raise PrivkfError(f"{path}: is not a YAML text file") from None


class Section:
    """One mapping of a document, at `path` in it."""

    def __init__(self, value: Any, source: str, path: str, keys: Collection[str] | None) -> None:
        self._source, self._path = source, path
        if not isinstance(value, dict):
            self.fail("", f"expected `key: value` lines, got {_describe(value)}")
        self.values: dict[Any, Any] = value
        for key in value:
            if keys is not None and key not in keys:
                close = difflib.get_close_matches(str(key).lower(), keys, n=1)
                hint = f"did you mean '{close[0]}'? " if close else ""
                self.fail(key, f"unknown key; {hint}expected one of {', '.join(keys)}")

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def fail(self, key: Any, problem: str) -> NoReturn:
        where = self._locate(key)
        place = f"{self._source}: {where}" if where else self._source
        raise PrivkfError(f"{place}: {problem}")

    def refuse(self, key: str, expected: str) -> NoReturn:
        if key not in self:
            self.fail(key, f"missing; expected {expected}")
        self.fail(key, f"expected {expected}, got {_describe(self.values[key])}")

    def section(self, key: str, keys: Collection[str] | None) -> "Section":
        """Descend. A section that is absent or empty has all its defaults."""
        value = self.values.get(key)
        return Section({} if value is None else value, self._source, self._locate(key), keys)

    def choice(self, key: str, options: Sequence[Any], default: Any = _REQUIRED) -> Any:
        value = self.values.get(key, default)
        if isinstance(value, bool) or value not in options:
            self.refuse(key, " or ".join(map(str, options)))
        return options[options.index(value)]

    def flag(self, key: str, *, default: bool) -> bool:
        value = self.values.get(key, default)
        if not isinstance(value, bool):
            self.refuse(key, "true or false")
        return value

    def text(self, key: str, pattern: str, expected: str, default: str = _REQUIRED) -> str:
        value = self.values.get(key, default)
        if not isinstance(value, str) or len(value) > _MAX_TEXT or not re.fullmatch(pattern, value):
            self.refuse(key, expected)
        return value

    def number(self, key: str, low: float, high: float, unit: str, default: float) -> float:
        value = self.values.get(key, default)
        if not is_number(value, low, high):
            self.refuse(key, f"a number from {low:g} to {high:g} ({unit})")
        return float(value)

    def numbers(
        self, key: str, low: float, high: float, lengths: Collection[int], expected: str
    ) -> tuple[float, ...]:
        value = self.values.get(key)
        if not _is_row(value, low, high) or len(self.values[key]) not in lengths:
            self.refuse(key, expected)
        return tuple(map(float, self.values[key]))

    def matrix(self, key: str, max_size: int) -> tuple[tuple[float, ...], ...]:
        rows = self.values.get(key)
        if not _is_matrix(rows, max_size):
            self.refuse(
                key,
                f"equally long rows of numbers, such as [[1, 0], [0, 1]], up to {max_size} wide",
            )
        return tuple(tuple(map(float, row)) for row in self.values[key])

    def _locate(self, key: Any) -> str:
        return ".".join(part for part in (self._path, printable(str(key), 70)) if part)


def is_number(value: Any, low: float, high: float) -> bool:
    """Tell whether a parsed value is a number in range; `true` is none."""
    return isinstance(value, int | float) and not isinstance(value, bool) and low <= value <= high


def _is_row(value: Any, low: float, high: float) -> bool:
    return isinstance(value, list) and all(is_number(entry, low, high) for entry in value)


def _is_matrix(rows: Any, max_size: int) -> bool:
    if not isinstance(rows, list) or not 0 < len(rows) <= max_size:
        return False
    if not all(_is_row(row, -_MAX_ENTRY, _MAX_ENTRY) for row in rows):
        return False
    width = len(rows[0])
    return 0 < width <= max_size and all(len(row) == width for row in rows)


def _describe(value: Any) -> str:
    if value is None:
        return "nothing"
    if isinstance(value, dict):
        return "a mapping"
    if isinstance(value, list):
        if any(isinstance(entry, list | dict) for entry in value):
            return f"{len(value)} rows"
        return printable(str(value[:25]))
    return f"the text '{printable(value)}'" if isinstance(value, str) else printable(str(value))
