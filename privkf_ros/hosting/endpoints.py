"""Where the sealed side listens and calls, if it runs over Zenoh."""

import ipaddress
import re
from dataclasses import dataclass, replace
from pathlib import Path

from privkf_ros.errors import PrivkfError
from privkf_ros.text import printable

_ENDPOINT = re.compile(
    r"(?P<protocol>tcp|tls|quic)/(?P<host>\[[0-9A-Za-z:.%]+\]|[0-9A-Za-z._-]{1,253})"
    r":(?P<port>[0-9]{1,5})(?P<options>[?#][!-~]{0,1000})?"
)
_MAX_PORT = 65535


@dataclass(frozen=True)
class Endpoints:
    """Each is a list with commas between. With neither, the sealed side runs over DDS."""

    listen: str = ""
    connect: str = ""
    config: Path | None = None

    def __bool__(self) -> bool:
        return bool(self.listen or self.connect)

    def __str__(self) -> str:
        both = ("listening on", self.listening), ("calling", self.calling)
        return " and ".join(f"{verb} {shown(endpoints)}" for verb, endpoints in both if endpoints)

    def __post_init__(self) -> None:
        if self.config and not self:
            raise PrivkfError("a Zenoh configuration needs an endpoint; add listen or connect")
        for endpoint in self.listening + self.calling:
            if endpoint["protocol"] != "tcp" and not self.config and not endpoint["options"]:
                raise PrivkfError(
                    f"{endpoint[0]}: needs certificates; name them in a Zenoh configuration file, "
                    "and pass it with --zenoh-config (docs/cloud.md)"
                )
        for endpoint in self.calling:
            if _loopback_for(endpoint["host"]):
                raise PrivkfError(f"connect: {endpoint[0]} names no host; give the listener's")

    @property
    def listening(self) -> list[re.Match[str]]:
        return _parse("listen", self.listen)

    @property
    def calling(self) -> list[re.Match[str]]:
        return _parse("connect", self.connect)

    def exclude_sealed_domain(self, *, is_set: bool) -> None:
        if self and is_set:
            raise PrivkfError(
                "the sealed side has one link; give listen or connect, or sealed_domain, not both"
            )

    def beside_listener(self) -> "Endpoints":
        """Give those of the other parties on the listener's host, which call it there."""
        if not self.listen:
            return self
        own = self.listening[0]
        host = _loopback_for(own["host"]) or own["host"]
        options = own["options"] or ""
        endpoint = f"{own['protocol']}/{host}:{own['port']}{options}"
        if own["protocol"] != "tcp":  # its certificate has the name that other hosts use
            separator = ";" if "#" in endpoint else "#"
            endpoint += f"{separator}verify_name_on_connect=false"
        return replace(self, listen="", connect=endpoint)


def shown(endpoints: list[re.Match[str]]) -> str:
    """List endpoints without their options, which can hold a key."""
    return ", ".join(f"{each['protocol']}/{each['host']}:{each['port']}" for each in endpoints)


def _parse(name: str, listed: str) -> list[re.Match[str]]:
    endpoints = []
    for text in filter(None, re.split(r"[,\s]+", listed)):
        found = _ENDPOINT.fullmatch(text)
        if not found or not 0 < int(found["port"]) <= _MAX_PORT:
            example = "tcp/0.0.0.0:7447" if name == "listen" else "tcp/HOST:7447"
            raise PrivkfError(
                f"{name}: '{printable(re.split('[?#]', text)[0])}' is no endpoint; expected tcp, "
                f"tls or quic, a host and a port, as in {example}"
            )
        endpoints.append(found)
    if listed and not endpoints:
        raise PrivkfError(f"{name}: names no endpoint; expected one such as tcp/HOST:7447")
    return endpoints


def _loopback_for(host: str) -> str:
    """Give the loopback address if `host` stands for all of them."""
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        return ""
    if not address.is_unspecified:
        return ""
    return "127.0.0.1" if address.version == 4 else "[::1]"
