"""Put the query together. It is apart from `parties`, so that they load no code that decrypts."""

from collections.abc import Callable

from privkf_ros.crypto.keyring import Keyring
from privkf_ros.crypto.private_key import PrivateKey
from privkf_ros.deployment.anchors import undetermined
from privkf_ros.deployment.settings import CUSTOM, Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.protocol.checks.at_query import Review
from privkf_ros.protocol.estimates.decryptor import Decryptor
from privkf_ros.protocol.estimates.estimate import Estimate
from privkf_ros.protocol.estimates.initial_state import InitialState, initial_state
from privkf_ros.protocol.estimates.publisher import Publisher
from privkf_ros.protocol.fusions import FUSIONS
from privkf_ros.protocol.links.party import Party, make_context
from privkf_ros.protocol.proofs.at_query import Verifier
from privkf_ros.protocol.query import Query


def make_query(
    deployment: Deployment,
    keys: Keyring,
    private_key: PrivateKey,
    deliver: Callable[[Estimate], None],
    initial: InitialState | None = None,
    *,
    predicts: bool = False,
) -> Party[Query]:
    """Build the query. It hands each estimate to `deliver`."""
    context = make_context(deployment, keys, predicts=predicts)
    decryptor = Decryptor(context, private_key)
    if predicts and deployment.model.type == CUSTOM and not deployment.model.noise_is_given:
        raise PrivkfError("publish_rate needs model.Q in the query's copy of the deployment")
    fusion = FUSIONS[deployment.fusion]
    feedback = fusion.feedback(context)
    for warning in undetermined(deployment):
        context.status.warn(warning)
    review = Review(deployment, context.status)
    publisher = Publisher(context, review, deliver, is_honest=fusion.has_honest_covariance)
    initial = initial or initial_state(deployment.model)
    verifier = Verifier(context, keys, decryptor)
    return Party(context, Query(context, initial, verifier, decryptor, review, publisher, feedback))
