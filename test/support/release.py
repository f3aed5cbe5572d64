"""The release: what it stored, and its own code, from git history."""

import atexit
import functools
import importlib
import json
import shutil
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import pytest

from privkf_ros.bench.release import COMMIT, extract
from support.paths import ROOT

STORED = ROOT / "test/promises/release_0_1_0"
KEYS = STORED / "throw_away_keys"


def stored(name):
    return json.loads((STORED / name).read_text())


@functools.cache
def released_sources():
    """Give a folder with `privkf_ros` as it was released."""
    folder = Path(tempfile.mkdtemp(prefix="privkf-release-"))
    atexit.register(shutil.rmtree, folder)
    if not extract(folder):
        pytest.skip(f"the release is read from git history, and commit {COMMIT} is not here")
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
        measure = role.measure
        role.measure = lambda sample: measure(
            SimpleNamespace(**vars(sample), position=sample.values)
        )
    rig.parties[party] = role
