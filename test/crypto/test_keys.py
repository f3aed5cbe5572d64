import json
import shutil
import subprocess
import sys

import phe
import pytest
from phe.util import int_to_base64

from privkf_ros.api import load_deployment
from privkf_ros.crypto.encryptor import Encryptor
from privkf_ros.crypto.keygen import load_private_key
from privkf_ros.crypto.keyring import load_keyring
from privkf_ros.errors import PrivkfError
from privkf_ros.protocol.parties import make_sensor
from support.command import privkf, refusal, write_yaml
from support.rig import sensors


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    folder = tmp_path_factory.mktemp("made")
    assert (
        privkf("keygen", write_yaml(folder / "d.yaml", {"sensors": sensors(2)}), "--keys", folder)
        == 0
    )
    return folder


@pytest.fixture
def keys(made, tmp_path):
    return shutil.copytree(made, tmp_path / "keys")


def pheutil(*arguments):
    code = "from phe.command_line import cli; cli()"
    return subprocess.check_output([sys.executable, "-c", code, *map(str, arguments)], text=True)


def test_secrets_are_private_and_never_overwritten(keys):
    assert [file.stat().st_mode & 0o777 for file in keys.glob("*.secret.json")] == [0o600] * 4
    before = {file: file.read_bytes() for file in keys.iterdir()}
    (keys / "a.public.json").unlink()
    assert privkf("keygen", keys / "d.yaml", "--keys", keys) == 0
    assert {file: file.read_bytes() for file in keys.iterdir()} == before


def test_a_host_needs_only_its_own_secret_and_public_files(keys, tmp_path, capsys):
    host = tmp_path / "host"
    assert privkf("keygen", keys / "d.yaml", "--keys", host, "--only", "a") == 0
    assert "query.public.json, aggregator.public.json" in capsys.readouterr().out
    with pytest.raises(PrivkfError, match=r"query\.public\.json: not found; copy it"):
        load_keyring(host, "a", ["aggregator"])
    for name in ("query", "aggregator"):
        shutil.copy(keys / f"{name}.public.json", host)
    assert load_keyring(host, "a", ["aggregator"]).paillier.bits == 2048
    assert "on another host" in refusal(capsys, "keygen", keys / "d.yaml", "--keys", host)


def test_a_public_file_holds_no_secret(keys):
    secret = json.loads((keys / "query.secret.json").read_text())
    public = (keys / "query.public.json").read_text()
    assert not any(
        s in public for s in (secret["p"], secret["q"], secret["privkf"]["x25519_secret"])
    )


def test_pheutil_uses_the_querys_files(keys):
    pheutil("encrypt", "--output", keys / "number.json", keys / "query.public.json", 42.5)
    assert float(pheutil("decrypt", keys / "query.secret.json", keys / "number.json")) == 42.5


def test_a_key_from_pheutil_gets_textbook_encryption(keys, tmp_path):
    pheutil("genpkey", "--keysize", 2048, tmp_path / "own.json")
    new = tmp_path / "new"
    assert (
        privkf("keygen", keys / "d.yaml", "--keys", new, "--paillier", tmp_path / "own.json") == 0
    )
    public = load_keyring(new, "a", []).paillier
    assert public.short_base is None
    own = load_private_key(tmp_path / "own.json").phe_key
    assert own.raw_decrypt(int(Encryptor(public).encrypt(5))) == 5


def test_a_small_key_is_refused(tmp_path):
    public, private = phe.generate_paillier_keypair(n_length=1024)
    document = {"p": private.p, "q": private.q}
    document = {k: int_to_base64(v) for k, v in document.items()} | {
        "pub": {"n": int_to_base64(public.n)}
    }
    (tmp_path / "small.json").write_text(json.dumps(document))
    with pytest.raises(PrivkfError, match="1024 bits; expected 2048"):
        load_private_key(tmp_path / "small.json")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[:-20], "is damaged"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "format version 2"),
        (lambda text: text.replace('"party": "a"', '"party": "b"'), "key of 'b', not of 'a'"),
    ],
)
def test_a_bad_key_file_is_named_but_not_quoted(keys, spoil, words):
    file = keys / "a.secret.json"
    secret = json.loads(file.read_text())["privkf"]["x25519_secret"]
    file.write_text(spoil(file.read_text()))
    with pytest.raises(PrivkfError, match=words) as caught:
        load_keyring(keys, "a", [])
    assert secret[:8] not in str(caught.value)


@pytest.mark.parametrize(("mode", "count"), [(0o600, 0), (0o640, 1), (0o604, 1)])
def test_a_secret_that_others_can_read_draws_a_warning(keys, mode, count):
    (keys / "a.secret.json").chmod(mode)
    party = make_sensor(load_deployment(keys / "d.yaml"), load_keyring(keys, "a", ["aggregator"]))
    warning = "other users can read a.secret.json; run chmod 600 on it"
    assert list(party.status.warnings) == [warning] * count
