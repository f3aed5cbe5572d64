"""Make one simulated sensor fail for the middle third of a flight."""

from dataclasses import dataclass

from privkf_ros.estimation.models import Matrix

_OTHER_BODY = (1.2, -0.9, 0.0)  # metres away
_DRIFT = (0.5, 0.0, 0.0)  # m/s
_WORDS = {
    "jump": "follows another body, 1.5 m away",
    "drift": "drifts at 0.5 m/s",
    "freeze": "repeats its last position",
    "origin": "reports (0, 0, 0)",
}


@dataclass
class Fault:
    """`kind` is one of the choices of `privkf demo --fault`."""

    kind: str
    sensor: str
    duration: float
    _last: Matrix | None = None

    def __str__(self) -> str:
        start = self.duration / 3
        return f"From {start:.1f} to {2 * start:.1f} s, {self.sensor} {_WORDS[self.kind]}."

    def spoil(self, seconds: float, position: Matrix) -> Matrix:
        elapsed = seconds - self.duration / 3
        if self._last is None or not 0 <= elapsed < self.duration / 3:
            self._last = position.copy()
            return position
        return {
            "jump": position + _OTHER_BODY,
            "drift": position + [speed * elapsed for speed in _DRIFT],
            "freeze": self._last,
            "origin": position * 0,
        }[self.kind]
