"""The aggregator takes from the query the initial state, and refreshes of later ones."""

from privkf_ros.protocol.encrypted_state import EncryptedState
from privkf_ros.protocol.lanes import Packing
from privkf_ros.protocol.links.messages import Initial, Refresh, require
from privkf_ros.protocol.links.party import Context
from privkf_ros.protocol.proofs.at_aggregator import Prover
from privkf_ros.status import Reporter

# A state that runs away will soon not fit an input. Without refreshes, the bit budget catches it.
_RUNAWAY_STD = 1e3


class StateKeeper(Reporter):
    """There is no `state` until the query has sent one."""

    def __init__(self, context: Context, packing: Packing) -> None:
        self.state: EncryptedState | None = None
        self._context, self._packing, self._rows = context, packing, packing.layout.rows
        self._refreshed_at: float | None = None

    def start(self, initial: Initial, prover: Prover) -> None:
        require(initial.covariance.shape == (self._rows, self._rows))
        if self.state is None and (rows := prover.initial_terms(initial)):
            context = self._context
            self.state = EncryptedState(
                context.deployment, self._packing, context.status, rows, initial.covariance
            )
            prover.note_start(initial)

    def wants_refresh(self, prover: Prover) -> bool:
        state = self.state
        if state is None:
            return False
        is_unstable = self._context.deployment.model.is_unstable
        if is_unstable and state.covariance.matrix.max() > _RUNAWAY_STD**2:
            return False
        return state.form.replaceable(state.open_steps) > self._rows + prover.cheap_terms

    def refresh(self, refresh: Refresh, prover: Prover, now: float) -> None:
        rows = prover.refresh_terms(refresh)
        if self.state and rows and self.state.form.refresh(refresh.number, rows):
            prover.note_refresh(refresh)
            self._context.status.counts["refreshes"] += 1
            self._refreshed_at = now

    def figures(self, now: float) -> dict[str, str]:
        age = "never" if self._refreshed_at is None else f"{now - self._refreshed_at:.3f}"
        terms = len(self.state.form) if self.state else 0  # an output's cost grows with them
        return {"refresh_age_s": age, "terms": str(terms)}
