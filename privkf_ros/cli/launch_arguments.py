"""Speak to the user of a launch file in its own terms. Nothing here needs `launch`."""

import contextlib
import difflib
import re
from collections.abc import Collection, Iterable, Iterator

from privkf_ros.errors import PrivkfError
from privkf_ros.hosting.ros_arguments import PARAMETER_ROLES
from privkf_ros.text import printable

# A flag, and the space before its value. A plain word is a value only at the end of a choice.
_FLAG = re.compile(r"(?<!\S)--(?P<name>[a-z][a-z-]*)(?: (?=[A-Z/\d']|\w+(?: \||$)))?")
# How alike a name must be to pass for a misspelling. An including file has arguments of its own.
_ALIKE = 0.85


@contextlib.contextmanager
def errors_with_arguments(declared: Collection[str]) -> Iterator[None]:
    """Where an error names a command's flag, name the launch argument instead."""

    def as_argument(flag: re.Match[str]) -> str:
        name = flag["name"].replace("-", "_")
        return f"{name}:=" if name in declared else flag[0]

    try:
        yield
    except PrivkfError as error:
        raise PrivkfError(_FLAG.sub(as_argument, str(error))) from None


def ignored_arguments(given: Iterable[str], declared: Collection[str]) -> list[str]:
    """Give a warning for each argument that was likely meant for us. `launch` takes any name."""
    warnings = []
    for name in given:
        if name in declared:
            continue
        if name in PARAMETER_ROLES:
            warnings.append(f"{name}:= is ignored; it is a node's parameter, so use params_file:=")
        elif near := difflib.get_close_matches(name, declared, n=1, cutoff=_ALIKE):
            warnings.append(f"{printable(name)}:= is ignored; did you mean {near[0]}:=?")
    return warnings
