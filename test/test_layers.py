import ast
import subprocess
import sys

import pytest

from support.paths import ROOT

LEVELS = {"crypto": 0, "estimation": 0, "deployment": 1, "sensing": 2, "privacy": 3, "protocol": 4}
LEVELS |= {
    "hosting": 5,
    "recordings": 5,
    "replay": 6,
    "nodes": 7,
    "runner": 8,
    "bench": 9,
    "cli": 10,
}
PACKAGE = ROOT / "privkf_ros"


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LEVELS)
def test_imports_point_downward(layer):
    files = list((PACKAGE / layer).rglob("*.py"))
    assert len(files) > 1
    for file in files:
        for name in imports(file):
            top, second, *_ = [*name.split("."), ""]
            assert top != "pickle"
            if top == "privkf_ros":
                assert LEVELS.get(second, 0) <= LEVELS[layer], (file, name)
            if LEVELS[layer] < LEVELS["nodes"]:
                assert not top.endswith("_msgs"), (file, name)
                assert top not in ("rclpy", "launch"), (file, name)
                assert second != "msg", (file, name)
            if LEVELS[layer] <= LEVELS["protocol"]:
                assert top not in ("time", "socket", "threading"), (file, name)


@pytest.mark.parametrize("module", ["protocol.parties", "hosting.lone_aggregator"])
def test_only_the_query_loads_code_that_decrypts(module):
    code = f"import sys, privkf_ros.{module}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "privkf_ros.crypto.paillier" in loaded
    assert not {"phe", "privkf_ros.crypto.private_key"} & set(loaded)


def test_every_package_has_a_level():
    assert {file.parent.name for file in PACKAGE.glob("*/__init__.py")} == set(LEVELS)


def test_a_roles_node_loads_nothing_of_recordings_or_replays():
    for file in [
        *PACKAGE.glob("nodes/*.py"),
        *PACKAGE.glob("nodes/outputs/*.py"),
        *PACKAGE.glob("nodes/plumbing/*.py"),
    ]:
        for name in imports(file):
            assert not name.startswith(("privkf_ros.recordings", "privkf_ros.replay")), file
