"""The releases: what they stored, and their own code, from git history."""

import atexit
import functools
import importlib
import json
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import pytest

from privkf_ros.bench.release import extract
from support.paths import ROOT

_RUN_FROM = """
import sys
sys.path.insert(0, sys.argv.pop(1))
import privkf_ros.cli.main as cli
print("running", cli.__file__, flush=True)
sys.exit(cli.main())
"""


@dataclass(frozen=True)
class Release:
    version: str
    commit: str
    revision: int  # of the sealed messages

    def __str__(self):
        return self.version

    @property
    def folder(self):
        return ROOT / f"test/promises/release_{self.version.replace('.', '_')}"

    @property
    def keys(self):
        return self.folder / "throw_away_keys"

    def stored(self, name):
        return json.loads((self.folder / name).read_text())

    def names(self, pattern):
        return sorted(file.name for file in self.folder.glob(pattern))

    @functools.cached_property
    def sources(self):
        """A folder with `privkf_ros` as it was released."""
        folder = Path(tempfile.mkdtemp(prefix="privkf-release-"))
        atexit.register(shutil.rmtree, folder)
        if not extract(folder, self.commit):
            pytest.skip(f"{self} is read from git history, and commit {self.commit} is not here")
        return folder

    @property
    def command(self):
        """Its `privkf`, which first prints where it runs from."""
        return sys.executable, "-c", _RUN_FROM, self.sources

    def module(self, name):
        """Import one of its modules beside today's, under another package name."""
        package = f"privkf_{self.commit}"
        copy = self.sources / "renamed" / package
        if not copy.exists():
            shutil.copytree(self.sources / "privkf_ros", copy)
            for file in copy.rglob("*.py"):
                file.write_text(file.read_text().replace("from privkf_ros", f"from {package}"))
            sys.path.append(str(copy.parent))
        return importlib.import_module(f"{package}.{name}")

    def downgrade(self, rig, party):
        """Replace one of a rig's parties by this release's, with the same keys."""
        deployment = self.module("api").parse_deployment(rig.document)
        ours = rig.keyrings[party]
        paillier = self.module("crypto.paillier").PublicKey(
            ours.paillier.n, ours.paillier.short_base
        )
        keys = self.module("crypto.keyring").Keyring(party, ours.secret, ours.peers, paillier)
        if party == "query":
            primes = rig.key.phe_key.p, rig.key.phe_key.q
            private = self.module("crypto.private_key").PrivateKey(paillier, *primes)
            query = self.module("protocol.query").Query
            role = query(deployment, keys, private, rig.receive_estimate)
        elif party == "aggregator":
            role = self.module("protocol.diffusion").make_aggregator(deployment, keys)
        elif party in deployment.groups:
            role = self.module("protocol.manager").Manager(deployment, keys)
        else:
            role = self.module("protocol.sensor").Sensor(deployment, keys)
        rig.replace(party, _ReleasedParty(role))


class _ReleasedParty:
    """A release's role, which is its own status and links, in the shape of today's `Party`."""

    def __init__(self, role):
        self._role, self._outbox = role, []
        self.role = self.status = self.peers = self

    def __getattr__(self, name):
        return getattr(self._role, name)

    def __getitem__(self, peer):
        return self._role._links[peer]

    def measure(self, samples):
        for sample in samples:
            in_both_forms = SimpleNamespace(**vars(sample), position=sample.values)
            self._outbox += self._role.measure(in_both_forms)

    def take_outbox(self):
        taken, self._outbox = self._outbox, []
        return taken


RELEASE_0_1, RELEASE_0_2 = Release("0.1.0", "60f495a", 1), Release("0.2.0", "129cd14", 2)
RELEASES = RELEASE_0_1, RELEASE_0_2
each_release = pytest.mark.parametrize("release", RELEASES, ids=str)


def in_each_release(names):
    """Run a test for each `release`, and for each `name` that this function lists for it."""
    cases = [(release, name) for release in RELEASES for name in names(release)]
    return pytest.mark.parametrize(("release", "name"), cases, ids=str)
