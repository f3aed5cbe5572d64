import ast
import subprocess
import sys

import pytest

from support.paths import ROOT

LEVELS = {"crypto": 0, "estimation": 0, "deployment": 1, "protocol": 2, "flights": 3, "nodes": 4}
LEVELS |= {"bench": 5, "cli": 5}


def imports(file):
    for node in ast.walk(ast.parse(file.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LEVELS)
def test_imports_point_downward(layer):
    files = list((ROOT / "privkf_ros" / layer).glob("*.py"))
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


@pytest.mark.parametrize("role", ["diffusion", "sensor", "manager"])
def test_only_the_query_loads_code_that_decrypts(role):
    code = f"import sys, privkf_ros.protocol.{role}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "privkf_ros.crypto.paillier" in loaded
    assert not {"phe", "privkf_ros.crypto.private_key"} & set(loaded)
