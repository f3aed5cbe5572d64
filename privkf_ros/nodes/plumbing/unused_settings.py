"""Find the parameters that a user has set and that no node will read. Only names are quoted."""

import difflib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from privkf_ros.hosting.ros_arguments import PARAMETER_ROLES, Section, node_name
from privkf_ros.text import printable

_OF_EVERY_ROS_NODE = {"use_sim_time", "start_type_description_service"}
_MOST_WARNINGS = 10


@dataclass(frozen=True)
class Reader:
    """A node, and the nodes that `privkf up` would start beside it."""

    namespace: str  # without a slash at its end
    name: str
    declared: Collection[str]
    other_parties: Mapping[str, str]  # each with its role

    @property
    def full_name(self) -> str:
        return f"{self.namespace}/{self.name}"

    @property
    def siblings(self) -> dict[str, str]:
        """The other parties' nodes by their full names, each with its role."""
        parties = self.other_parties.items()
        return {f"{self.namespace}/{node_name(party)}": role for party, role in parties}


def unused_settings(sections: Sequence[Section], reader: Reader) -> list[str]:
    """Give a warning for each. None is refused, as a file may serve other programs too."""
    own = [section for section in sections if section.matches(reader.full_name)]
    warnings = [warning for section in own for warning in _unknown_names(section, reader)]
    given = {name for section in own for name in section.values}
    for section in sections:
        neighbours = [each for each in sections if each.file == section.file]
        if section not in own and _is_astray(section, neighbours, reader, given):
            warnings.append(
                f"{printable(section.file or '-p', 200)}: the parameters under "
                f"{printable(section.pattern)} are ignored, as this node is {reader.full_name}; "
                "put them under that name, or under /**"
            )
    return list(dict.fromkeys(warnings))[:_MOST_WARNINGS]


def _unknown_names(section: Section, reader: Reader) -> list[str]:
    reached = {role for sibling, role in reader.siblings.items() if section.matches(sibling)}
    warnings = []
    for name in section.values:
        if name in reader.declared or name in _OF_EVERY_ROS_NODE:
            continue
        if name not in PARAMETER_ROLES:
            near = difflib.get_close_matches(name, [*reader.declared, *PARAMETER_ROLES], n=1)
            advice = f"did you mean {near[0]}?" if near else "see docs/configuration.md"
            warnings.append(f"parameter {printable(name)} is unknown, and ignored; {advice}")
        elif (role := PARAMETER_ROLES[name]) not in reached:
            warnings.append(f"parameter {name} is ignored here; only a {role} reads it")
    return warnings


def _is_astray(
    section: Section, neighbours: list[Section], reader: Reader, given: set[str]
) -> bool:
    """Tell whether a section that does not reach this node was likely meant for it."""
    namespace, _, name = section.pattern.rpartition("/")
    if name in map(node_name, reader.other_parties):  # that node speaks for itself
        return False
    our_nodes = [reader.full_name, *reader.siblings]
    is_in_another_namespace = namespace not in (reader.namespace, "/**")
    file_names_our_nodes = any(each.pattern in our_nodes for each in neighbours)
    if is_in_another_namespace and file_names_our_nodes:  # it is for another vehicle
        return False
    missed = set(section.values) - given - _OF_EVERY_ROS_NODE
    is_file_unused = not any(each.matches(node) for each in neighbours for node in our_nodes)
    return "privkf" in name or is_file_unused or not missed.isdisjoint(reader.declared)
