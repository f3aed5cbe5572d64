"""A cloud host without ROS, free ports, and certificates."""

import datetime
import importlib.metadata
import json
import socket
import sys
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

import privkf_ros

_LIBRARIES = ("cffi", "cryptography", "eclipse-zenoh", "gmpy2", "numpy", "pyyaml", "transforms3d")


def privkf_without_ros(folder, without=()):
    """Give a command whose Python has these few libraries and nothing else."""
    site = folder / "-".join(["site", *without])
    if not site.exists():
        site.mkdir()
        (site / "privkf_ros").symlink_to(Path(privkf_ros.__file__).parent)
        for found in importlib.metadata.distributions():
            name = found.name.lower().replace("_", "-")
            if name in (*_LIBRARIES, "typing-extensions") and name not in without:
                for top in {file.parts[0] for file in found.files} - {"..", "__pycache__"}:
                    if not (site / top).exists():
                        (site / top).symlink_to(found.locate_file(top))
    python = Path(sys.executable).resolve()
    return "env", "-i", f"PYTHONPATH={site}", str(python), "-S", "-m", "privkf_ros"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def _certificate(name, issuer=None):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.timezone.utc)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    signer, signers = issuer or (key, None)
    builder = x509.CertificateBuilder(
        signers.subject if signers else subject,
        subject,
        key.public_key(),
        x509.random_serial_number(),
        now - datetime.timedelta(days=1),
        now + datetime.timedelta(days=1),
    )
    builder = builder.add_extension(x509.BasicConstraints(not issuer, None), critical=True)
    names = x509.SubjectAlternativeName([x509.DNSName(name)])
    return key, builder.add_extension(names, critical=False).sign(signer, hashes.SHA256())


def tls_files(folder):
    """Write Zenoh configurations: a member's, and those of two who only know the authority."""
    authority, pem = _certificate("authority"), serialization.Encoding.PEM
    (folder / "ca.pem").write_bytes(authority[1].public_bytes(pem))
    files = {}
    for name, issuer in (
        ("member", authority),
        ("forger", _certificate("authority")),
        ("bare", None),
    ):
        tls = {"root_ca_certificate": str(folder / "ca.pem")}
        if issuer:
            key, certificate = _certificate("localhost", issuer)
            plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            (folder / f"{name}.key").write_bytes(key.private_bytes(pem, *plain))
            (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
            tls["enable_mtls"] = True
            for side in ("listen", "connect"):
                tls[f"{side}_private_key"] = str(folder / f"{name}.key")
                tls[f"{side}_certificate"] = str(folder / f"{name}.pem")
        files[name] = folder / f"{name}.json5"
        files[name].write_text(json.dumps({"transport": {"link": {"tls": tls}}}))
    return files
