"""For `privkf demo --cheat`: an aggregator that tries to steer in a flight's middle third."""

from dataclasses import dataclass, replace

from privkf_ros.crypto.paillier import PublicKey
from privkf_ros.deployment.settings import AGGREGATOR
from privkf_ros.protocol.in_process import InProcessNetwork
from privkf_ros.protocol.lanes import choose_lanes, make_layout
from privkf_ros.protocol.links.greeting import Greeting
from privkf_ros.protocol.links.messages import Message, Report
from privkf_ros.protocol.links.party import Role

_SHIFT = 1.0  # metres


@dataclass(frozen=True)
class Cheat:
    """The flight takes `duration` seconds."""

    duration: float

    def __str__(self) -> str:
        start = self.duration / 3
        return (
            f"From {start:.1f} to {2 * start:.1f} s, the aggregator adds {_SHIFT:g} m to x in each "
            "report, under encryption. All parties run in this process."
        )

    def corrupt(self, network: InProcessNetwork, flight_starts: float) -> None:
        """Put the cheat in the aggregator's place. It has no key that the aggregator lacks."""
        deployment, party = network.deployment, network.parties[AGGREGATOR]
        key = network.keyrings[AGGREGATOR].paillier
        layout = make_layout(deployment, key, choose_lanes(deployment))
        shift = layout.pack(layout.encode([_SHIFT]))
        start = flight_starts + self.duration / 3
        party.role = _Steering(party.role, key, shift, start, start + self.duration / 3)


@dataclass(frozen=True, repr=False)
class _Steering:
    """It changes the reports, and leaves all else to the honest role."""

    honest: Role
    key: PublicKey
    shift: int  # packed
    start: float
    end: float

    def handle(self, peer: str, message: Message, now: float) -> None:
        if isinstance(message, Report) and self.start <= now < self.end:
            moved = []
            for measurement in message.measurements:
                first, *others = measurement.values
                values = [self.key.add_plain(first, self.shift), *others]
                moved.append(replace(measurement, values=values))
            message = replace(message, measurements=moved)
        self.honest.handle(peer, message, now)

    @property
    def is_ready(self) -> bool:
        return self.honest.is_ready

    @property
    def wake_at(self) -> float:
        return self.honest.wake_at

    def poll(self, now: float) -> None:
        self.honest.poll(now)

    def greeting(self, peer: str, now: float) -> Greeting:
        return self.honest.greeting(peer, now)

    def hear_greeting(self, peer: str, greeting: Greeting, now: float) -> None:
        self.honest.hear_greeting(peer, greeting, now)
