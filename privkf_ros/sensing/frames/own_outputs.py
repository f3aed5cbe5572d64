"""What the query publishes, so that no sensor feeds on it (docs/formats.md)."""

import json
from dataclasses import dataclass

TOPIC = "privkf/outputs"
# A sensor that may read the vehicle's own frame from /tf says so on this topic.
TF_READERS_TOPIC = "privkf/tf_readers"
TYPE = "std_msgs/msg/String"
_VERSION = 1


@dataclass(frozen=True)
class OwnOutputs:
    """Topics by their full names, and transforms by their parent and child."""

    topics: tuple[str, ...] = ()
    transforms: tuple[tuple[str, str], ...] = ()

    def to_json(self) -> str:
        return json.dumps({"version": _VERSION, **vars(self)})

    @classmethod
    def from_json(cls, text: str) -> "OwnOutputs | None":
        try:
            fields = json.loads(text)
            edges = tuple((str(parent), str(child)) for parent, child in fields["transforms"])
            return cls(tuple(map(str, fields["topics"])), edges)
        except (ValueError, KeyError, TypeError, RecursionError):
            return None
