"""The release: what it stored, and its own code, from git history."""

import atexit
import functools
import importlib
import io
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import pytest

from support.paths import ROOT

COMMIT = "60f495a"
STORED = ROOT / "test/promises/release_0_1_0"
KEYS = STORED / "throw_away_keys"


def stored(name):
    return json.loads((STORED / name).read_text())


@functools.cache
def released_sources():
    """Give a folder with `privkf_ros` as it was released."""
    try:
        command = ["git", "-C", ROOT, "archive", COMMIT, "privkf_ros"]
        archive = subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"the release is read from git history, and commit {COMMIT} is not here")
    folder = Path(tempfile.mkdtemp(prefix="privkf-release-"))
    atexit.register(shutil.rmtree, folder)
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            (folder / member.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / member.name).write_bytes(tar.extractfile(member).read())
    return folder


def released(module):
    """Import a module of the release beside today's, under another package name."""
    copy = released_sources() / "renamed/privkf_released"
    if not copy.exists():
        shutil.copytree(released_sources() / "privkf_ros", copy)
        for file in copy.rglob("*.py"):
            file.write_text(file.read_text().replace("from privkf_ros", "from privkf_released"))
        sys.path.append(str(copy.parent))
    return importlib.import_module(f"privkf_released.{module}")


def downgrade(rig, party):
    """Replace one of a rig's parties by the release's, with the same keys."""
    deployment = released("api").parse_deployment(rig.document)
    ours = rig.keyrings[party]
    paillier = released("crypto.paillier").PublicKey(ours.paillier.n, ours.paillier.short_base)
    keys = released("crypto.keyring").Keyring(party, ours.secret, ours.peers, paillier)
    if party == "query":
        primes = rig.key.phe_key.p, rig.key.phe_key.q
        private = released("crypto.private_key").PrivateKey(paillier, *primes)
        role = released("protocol.query").Query(deployment, keys, private, rig.estimates.append)
        rig.query = role
    elif party == "aggregator":
        role = rig.aggregator = released("protocol.diffusion").make_aggregator(deployment, keys)
    elif party in deployment.groups:
        role = released("protocol.manager").Manager(deployment, keys)
    else:
        role = rig.sensors[party] = released("protocol.sensor").Sensor(deployment, keys)
    rig.parties[party] = role
