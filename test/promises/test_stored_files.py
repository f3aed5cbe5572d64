"""What users stored with a release opens, whole."""

import base64
import json
import shutil

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from privkf_ros.api import load_deployment
from privkf_ros.crypto.channel import Envelope, Kind
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.fixed_point import decode_rows
from privkf_ros.crypto.handshake import Channel
from privkf_ros.crypto.keygen import load_private_key
from privkf_ros.crypto.keyring import load_keyring
from privkf_ros.hosting import cdr
from privkf_ros.hosting.zenoh_link import inbox_key
from privkf_ros.protocol.lanes import make_layout
from privkf_ros.protocol.links import codec
from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.protocol.links.messages import Output, PlainReport, Report
from privkf_ros.protocol.links.revisions import Revision
from privkf_ros.recordings.reader import open_recording
from privkf_ros.sensing.frames.own_outputs import OwnOutputs
from support.command import privkf, replay
from support.release import RELEASE_0_2, each_release, in_each_release
from support.surface import as_json, missing, shape


@in_each_release(lambda release: release.stored("settings.json"))
def test_a_deployment_means_what_it_meant(release, name):
    today = as_json(load_deployment(release.folder / "config" / name))
    assert missing(release.stored("settings.json")[name], today) == []


@each_release
def test_keys_load_whole_and_keygen_keeps_them(release, tmp_path):
    deployment = load_deployment(release.folder / "config/lab_groups.yaml")
    rings = {
        party: load_keyring(release.keys, party, deployment.peers(party))
        for party in deployment.parties
    }
    for party, ring in rings.items():
        for peer, public in ring.peers.items():
            assert ring.secret.exchange(public) == rings[peer].secret.exchange(
                rings[peer].peers[party]
            )
    public, private = rings["a"].paillier, load_private_key(release.keys / "query.secret.json")
    assert public.short_base
    assert private.phe_key.raw_decrypt(int(Encryptor(public).encrypt(42))) == 42

    copy = shutil.copytree(release.keys, tmp_path / "keys")
    assert privkf("keygen", release.folder / "config/lab_groups.yaml", "--keys", copy) == 0
    assert {f.name: f.read_bytes() for f in copy.iterdir()} == {
        f.name: f.read_bytes() for f in release.keys.iterdir()
    }


@pytest.mark.parametrize("name", ["estimate.tum", "estimate.csv", "truth.tum"])
@each_release
def test_results_open_as_recordings(release, name):
    is_csv = name.endswith("csv")
    file = release.folder / "results" / name
    rows = np.loadtxt(file, delimiter="," if is_csv else None, skiprows=int(is_csv))
    poses = (r for r in open_recording(file).records() if r.track.measures == "position")
    read = [[r.received / 1e9, *r.sample.values] for r in poses]
    np.testing.assert_allclose(read, rows[:, :4], rtol=0, atol=1e-9)


@each_release
def test_the_same_replay_writes_the_same_files_fields_and_numbers(release, tmp_path):
    flags = "--deployment", release.folder / "config/lab.yaml", "--simulate", 2, "--noise", 0.02
    summary, rows = replay(release.folder / "flight.csv", tmp_path, *flags)
    assert {f.name for f in (release.folder / "results").iterdir()} <= {
        f.name for f in tmp_path.iterdir()
    }
    assert missing(shape(release.stored("results/summary.json")), shape(summary)) == []
    assert summary["version"] == 1
    then = np.genfromtxt(release.folder / "results/estimate.csv", delimiter=",", names=True)
    assert rows.dtype.names[: len(then.dtype.names)] == then.dtype.names
    for column in then.dtype.names:
        np.testing.assert_allclose(rows[column], then[column], rtol=0, atol=1e-5)
    for name in ("estimate.tum", "truth.tum"):
        expected = np.loadtxt(release.folder / "results" / name)
        np.testing.assert_allclose(np.loadtxt(tmp_path / name), expected, rtol=0, atol=1e-5)


def as_envelope(fields):
    return Envelope(**fields | {"payload": base64.b64decode(fields["payload"])})


def opened(release, exchange, deployment):
    """Take each receiver's place, with the fresh secret that it had then."""
    channels = {}
    for fields in exchange["envelopes"]:
        envelope = as_envelope(fields)
        own, peer = envelope.receiver, envelope.sender
        if envelope.kind == Kind.DATA:
            yield peer, channels[own, peer].open(envelope)
            continue
        ring = load_keyring(release.keys, own, deployment.peers(own))
        channel = channels[own, peer] = Channel(own, ring.secret, peer, ring.peers[peer])
        secret = base64.b64decode(exchange["fresh_secrets"][f"{own} {peer}"])
        fresh, theirs = X25519PrivateKey.from_private_bytes(secret), envelope.payload[:32]
        calling = envelope.kind == Kind.WELCOME
        assert calling or envelope.payload[32:] == channel._hello_tag(envelope, theirs)
        channel.session = channel._new_session(envelope.session, fresh, theirs, calling=calling)


@in_each_release(lambda release: release.names("config/lab*.yaml"))
def test_a_recorded_exchange_opens_and_gives_its_readings_and_estimates(release, name):
    exchange = release.stored(f"exchange_{name.removesuffix('.yaml')}.json")
    deployment = load_deployment(release.folder / "config" / name)
    private = load_private_key(release.keys / "query.secret.json")
    layout, readings, estimates = make_layout(deployment, private.public, 3), [], []
    revision = Revision(release.revision)
    for sender, data in opened(release, exchange, deployment):
        message = codec.decode(data, private.public)
        again = revision.encode(message, private.public)
        if isinstance(message, Greeting):
            fields = json.loads(data[1:])
            fields.pop("skipped", None)  # its only reader takes 0 where it is left out
            assert missing(fields, json.loads(again[1:])) == []
        else:
            assert again == data
        if isinstance(message, Output):
            estimates.append(
                decode_rows(private.decrypt_block(message.blocks[0], layout, 2)).ravel()
            )
        elif isinstance(message, PlainReport):
            readings.append((sender, message.measurements[0].values))
        elif isinstance(message, Report) and sender in deployment.sensors:
            (ciphertext,) = message.measurements[0].values
            readings.append(
                (sender, np.ravel(private.decrypt_block(ciphertext, layout, 1)) / 2**36)
            )
    expected = [item for step in exchange["readings"] for item in step.items()]
    assert [sender for sender, _ in readings] == [sender for sender, _ in expected]
    np.testing.assert_allclose([y for _, y in readings], [y for _, y in expected], atol=1e-10)
    np.testing.assert_array_equal(estimates, exchange["estimates"])


def test_zenoh_has_the_same_addresses_and_bytes():
    then = RELEASE_0_2.stored("zenoh.json")
    key = load_keyring(RELEASE_0_2.keys, "a", ["aggregator"]).peers["aggregator"]
    for namespace, inbox in then["inboxes_of_the_aggregator"].items():
        assert inbox_key(namespace, "aggregator", key) == inbox
    envelope, data = as_envelope(then["envelope"]), base64.b64decode(then["envelope_bytes"])
    assert cdr.envelope_bytes(envelope) == data
    assert cdr.read_envelope(data) == envelope


def test_the_querys_list_of_its_outputs_reads_and_is_written_as_before():
    text = (RELEASE_0_2.folder / "outputs.json").read_text()
    outputs = OwnOutputs.from_json(text)
    assert outputs == OwnOutputs(("/privkf/odometry", "/privkf/pose"), (("map", "base_link"),))
    assert missing(json.loads(text), json.loads(outputs.to_json())) == []
