"""Floods a test's own endpoint, on loopback, for a bounded time. It knows a party's address."""

import itertools
import json
import random
import socket
import sys
import time
from pathlib import Path

import zenoh


def stock_session(mode, port):
    config = zenoh.Config()
    for key, value in {
        "mode": mode,
        "scouting/multicast/enabled": False,
        "scouting/gossip/enabled": False,
        "transport/shared_memory/enabled": False,
        f"{'listen' if mode == 'router' else 'connect'}/endpoints": [f"tcp/127.0.0.1:{port}"],
    }.items():
        config.insert_json5(key, json.dumps(value))
    return zenoh.open(config)


def flood(port, key, recorded, seconds):
    chance, end = random.Random(0), time.monotonic() + seconds
    rubbish = [chance.randbytes(size) for size in (0, 3, 40, 600, 60_000)]
    idle = [socket.create_connection(("127.0.0.1", port)) for _ in range(300)]
    for connection in idle[:20]:
        connection.send(chance.randbytes(500))
    with stock_session("client", port) as session:
        block = zenoh.CongestionControl.BLOCK
        session.put(key, bytes(5_000_000))
        for count, data in enumerate(itertools.cycle([*recorded, *rubbish])):
            session.put(key if count % 50 else "**", data, congestion_control=block)
            if time.monotonic() > end:
                break


if __name__ == "__main__":
    lines = Path(sys.argv[3]).read_text().split()
    flood(int(sys.argv[1]), sys.argv[2], [*map(bytes.fromhex, lines)], float(sys.argv[4]))
