import signal
import socket
import subprocess

import pytest

from privkf_ros.hosting.endpoints import Endpoints
from privkf_ros.hosting.zenoh_config import make_config
from support.cloud import free_port, privkf_without_ros
from support.command import privkf, refusal, write_yaml


@pytest.fixture(scope="module")
def up(tmp_path_factory):
    folder = tmp_path_factory.mktemp("deployment")
    file = write_yaml(folder / "lab.yaml", {"sensors": {"a": {"topic": "/a", "std": 0.1}}})
    assert privkf("keygen", file, "--keys", folder) == 0
    return "up", file, "--keys", folder, "--only", "aggregator"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--connect", "localhost:7447"], "'localhost:7447' is no endpoint"),
        (["--connect", "tcp/localhost"], "as in tcp/HOST:7447"),
        (["--listen", "tcp/127.0.0.1:99999"], "as in tcp/0.0.0.0:7447"),
        (["--listen", ","], "names no endpoint"),
        (["--connect", "tcp/0.0.0.0:7447"], "names no host"),
        (["--connect", "tls/localhost:7447"], "needs certificates"),
        (["--connect", "tcp/localhost:7447", "--sealed-domain", 7], "not both"),
        (["--zenoh-config", "tls.json5"], "needs an endpoint"),
        (["--listen", "tcp/127.0.0.1:7447", "--zenoh-config", "absent.json5"], "cannot be read"),
    ],
)
def test_a_mistake_gives_one_line(up, capsys, flags, words):
    assert words in refusal(capsys, *up, *flags)


@pytest.mark.parametrize("command", ["up", "router"])
def test_a_port_in_use(up, capsys, command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        endpoint = f"tcp/127.0.0.1:{taken.getsockname()[1]}"
        line = refusal(capsys, *(up if command == "up" else [command]), "--listen", endpoint)
    assert f"cannot listen on {endpoint}: address already in use" in line


@pytest.mark.parametrize("text", ['{secret: "hunter2"', '{transport: {tsl: "hunter2"}}'])
def test_a_bad_configuration_is_not_quoted(up, capsys, tmp_path, text):
    (file := tmp_path / "zenoh.json5").write_text(text)
    line = refusal(capsys, *up, "--listen", "tcp/127.0.0.1:7447", "--zenoh-config", file)
    assert "expected a Zenoh configuration" in line
    assert "hunter2" not in line


def test_a_file_changes_defaults_but_not_whom_a_party_reaches(tmp_path):
    (file := tmp_path / "zenoh.json5").write_text(
        """// as people write it
        {mode: "peer", scouting: {multicast: {enabled: true}, gossip: {enabled: true}},
         listen: {endpoints: ["tcp/127.0.0.1:1"]}, connect: {endpoints: ["tcp/127.0.0.1:2"]},
         transport: {link: {tx: {lease: 4000}}},}""",
        encoding="utf-8-sig",
    )
    setting = make_config(Endpoints(connect="tcp/127.0.0.1:3", config=file)).get_json
    assert setting("scouting/multicast/enabled") == setting("scouting/gossip/enabled") == "false"
    assert (setting("listen/endpoints"), setting("connect/endpoints")) == (
        "[]",
        '["tcp/127.0.0.1:3"]',
    )
    assert setting("transport/link/tx/lease") == "4000"


@pytest.mark.parametrize(
    ("without", "flags", "words"),
    [
        (["eclipse-zenoh"], ["--listen", "tcp/127.0.0.1:7447"], "pip install eclipse-zenoh"),
        ([], [], "without ROS 2, which this needs; only a lone aggregator"),
    ],
)
def test_a_missing_package(up, tmp_path, without, flags, words):
    command = [*privkf_without_ros(tmp_path, without), *up, *flags]
    done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, timeout=60)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert words in done.stderr


def test_without_ros_it_says_whom_it_cannot_reach_and_stops_cleanly(up, tmp_path):
    endpoint = f"tcp/127.0.0.1:{free_port()}"
    command = ["timeout", "60", *privkf_without_ros(tmp_path), *up, "--connect", endpoint]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        started, problem, status = (process.stderr.readline() for _ in range(3))
        process.send_signal(signal.SIGTERM)
        assert process.stderr.read().endswith("aggregator: stopped\n")
    assert process.returncode == 0
    assert f"started, calling {endpoint}" in started
    assert f"WARN aggregator: cannot reach {endpoint}; check the address" in problem
    assert "ready: false; rate_hz: 0.0" in status
