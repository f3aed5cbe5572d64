"""`privkf keygen`."""

import argparse

from privkf_ros.crypto.keygen import load_private_key, write_keys
from privkf_ros.crypto.keyring import QUERY, public_path, secret_path
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.errors import PrivkfError
from privkf_ros.runner.roster import load_for
from privkf_ros.text import printable


def run(arguments: argparse.Namespace) -> int:
    """Make the keys that are missing. Those that exist are kept."""
    deployment, parties = load_for(arguments.deployment, arguments.only)
    folder = arguments.keys
    given = load_private_key(arguments.paillier) if arguments.paillier else None
    if given and (QUERY not in parties or secret_path(folder, QUERY).exists()):
        raise PrivkfError("--paillier is for a query that has no key yet; use a new --keys folder")
    for party in parties:
        written = write_keys(
            folder, party, lambda: given or PrivateKey.generate(deployment.key_bits)
        )
        if written:
            print(f"{party}: wrote {', '.join(map(str, written))}")
        else:
            print(f"{party}: kept its keys")
    needed = dict.fromkeys(
        peer
        for party in parties
        for peer in [QUERY, *deployment.peers(party), *deployment.far_peers(party)]
    )
    paths = [public_path(folder, peer) for peer in needed]
    missing = [path.name for path in paths if not path.exists()]
    if missing:
        print(f"Copy into {folder} from the other hosts: {printable(', '.join(missing), 400)}")
    print("Hand out the *.public.json files. Each *.secret.json stays on its party's host.")
    return 0
