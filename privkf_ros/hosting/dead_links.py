"""Have the kernel give up a dead TCP connection as soon as Zenoh does.

Zenoh lets each socket linger for 10 s, and has no setting for it. Closing one whose peer has gone
blocks a thread that other links need: a vehicle out of range would hold up all the others.
"""

import contextlib
import socket
from collections.abc import Collection
from pathlib import Path

_OPEN_FILES = Path("/proc/self/fd")


def limit_unacknowledged(ports: Collection[int], milliseconds: int) -> None:
    """Set this process's sockets on or to these ports. Accepted ones inherit it from a listener."""
    if not _OPEN_FILES.is_dir():
        return
    for entry in _OPEN_FILES.iterdir():
        with contextlib.suppress(OSError):  # no TCP socket, or closed since
            if entry.is_socket():
                with socket.fromfd(int(entry.name), socket.AF_INET6, socket.SOCK_STREAM) as copy:
                    if _port(copy.getsockname()) in ports or _port(copy.getpeername()) in ports:
                        copy.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, milliseconds)


def _port(address: object) -> int | None:
    return address[1] if isinstance(address, tuple) else None
