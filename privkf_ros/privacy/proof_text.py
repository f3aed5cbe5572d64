"""What an audit says of an aggregator that breaks the protocol."""

from privkf_ros.deployment.settings import Deployment

_IF_HONEST = "The aggregator learns no measurement and no estimate, if it follows the protocol."
_STILL_CAN = "drop, delay and leave out reports, and hide a sensor's fault"


def wants_proofs(deployment: Deployment) -> bool:
    """Tell whether the query asks for them, at least where all parties can give them."""
    return deployment.verify is not False and deployment.fusion != "paper"


def on_proofs(deployment: Deployment) -> list[str]:
    """Open the audit's conclusion."""
    if not wants_proofs(deployment):
        cause = "`fusion: paper`" if deployment.fusion == "paper" else "`verify: false`"
        reads = ", and read any value from the verdicts" if deployment.checks_sources else ""
        return [_IF_HONEST, f"With {cause} nothing is proved: one that cheats can steer{reads}."]
    lines = [
        _IF_HONEST,
        f"One that cheats is caught by proofs, unless a {deployment.source_kind} sides with it; it "
        f"can still {_STILL_CAN}.",
    ]
    if deployment.verify is None:
        lines.append("It can refuse proofs from the start, and then steer, unless `verify: true`.")
    return lines


def cheat_learns(deployment: Deployment) -> str:
    """Say what it can learn beyond an honest one."""
    if not deployment.checks_sources:
        return "no more"
    if not wants_proofs(deployment):
        return "any value, from the verdicts on checks that it makes up"
    return (
        "whether one guess at a reading is right to the last digit, and it is caught if not; "
        "from verdicts, roughly how hard the vehicle swerves, where that is unusual for the model; "
        f"with a {deployment.source_kind} on its side, any value"
    )
