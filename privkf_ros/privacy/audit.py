"""What a deployment hides from whom: the paper's two theorems, and the exact test beside them."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from privkf_ros.deployment.settings import AXES, CUSTOM, RANGE, Deployment
from privkf_ros.errors import PrivkfError
from privkf_ros.estimation.kalman import independent_rows
from privkf_ros.estimation.models import Matrix
from privkf_ros.privacy.exposure import exposures
from privkf_ros.privacy.guessing import guesses
from privkf_ros.privacy.unchecked import unchecked
from privkf_ros.text import printable

_MIN_HONEST_GROUPS = 2  # the paper's d_r > 1


@dataclass(frozen=True)
class SourceVerdict:
    """For one sensor, or one group in Protocol 2."""

    colluders_to_expose: dict[str, int]  # each axis; 0: the query alone can solve for it
    colluders_to_expose_anything: int  # any combination of axes
    exact: bool  # else the counts are lower bounds
    # How closely the query can guess each axis of a reading, as in a `Guess`.
    uncertainty: dict[str, float]
    uncertainty_with_checks: dict[str, float]
    uncertainty_guaranteed: dict[str, float]
    uncertainty_note: str


@dataclass(frozen=True)
class Audit:
    """A deployment's privacy. A tolerance of -1 means that the query alone is too much."""

    colluding: int | None
    paper_condition: str
    paper_tolerates: int
    exact_tolerates: int
    sources: dict[str, SourceVerdict]
    cures: list[str]
    unchecked: list[str]  # sensors that no cross-check covers, in whole or in part

    @property
    def tolerates(self) -> int:
        return min(self.paper_tolerates, self.exact_tolerates)

    @property
    def holds(self) -> bool:
        """Whether the privacy that the deployment asks for, if any, is given."""
        return self.colluding is None or self.colluding <= self.tolerates


def audit(deployment: Deployment) -> Audit:
    """Judge a deployment with every source reporting."""
    views = {source: _view(deployment, source) for source in deployment.sources}
    rows = {source: view for source, (_, view) in views.items()}
    judged = exposures(rows)
    guessed = guesses(deployment, rows)
    sources = {
        source: SourceVerdict(
            dict(zip(axes, judged[source].rows, strict=True)),
            judged[source].anything,
            judged[source].exact,
            dict(zip(axes, guessed[source].from_estimates, strict=False)),
            dict(zip(axes, guessed[source].with_checks, strict=False)),
            dict(zip(axes, guessed[source].guaranteed, strict=False)),
            guessed[source].note,
        )
        for source, (axes, _) in views.items()
    }
    colluding = deployment.colluding or 0
    condition, paper_tolerates, paper_cures = _paper_condition(deployment, colluding)
    exact_tolerates = min(verdict.colluders_to_expose_anything for verdict in sources.values()) - 1
    cures = _exact_cures(deployment, sources, colluding) + paper_cures
    uncovered = unchecked(deployment) if deployment.cross_check else list(deployment.sensors)
    return Audit(
        deployment.colluding, condition, paper_tolerates, exact_tolerates, sources, cures, uncovered
    )


def require_privacy(deployment: Deployment) -> None:
    """Refuse to start a deployment that cannot give the privacy that it asks for."""
    if deployment.colluding is None or deployment.lacks_noise:  # the aggregator's copy decides
        return
    result = audit(deployment)
    if not result.holds:
        raise PrivkfError(
            f"privacy.colluding: {deployment.colluding} cannot hold; "
            f"{printable('; '.join(result.cures), 400)} (privkf audit explains)"
        )


def _view(deployment: Deployment, source: str) -> tuple[list[str], Matrix]:
    """Give the independent rows of a source's H, and a name for each."""
    sensors = deployment.members(source)
    is_custom = deployment.model.type == CUSTOM
    names = []
    for sensor in sensors:
        for name in sensor.row_names:
            is_ambiguous = len(sensors) > 1 and (is_custom or name == RANGE)
            names.append(f"{sensor.name}.{name}" if is_ambiguous else name)
    rows = np.array([row for sensor in sensors for row in sensor.observation])
    kept = sorted(independent_rows(rows), key=names.__getitem__)
    return [names[row] for row in kept], rows[kept]


def _paper_condition(deployment: Deployment, colluding: int) -> tuple[str, int, list[str]]:
    """Give the condition with its numbers, the colluders that it tolerates, and its cure."""
    if deployment.groups:
        honest = len(deployment.groups) - colluding
        missing = _MIN_HONEST_GROUPS - honest
        cures = [f"add {_count(missing, 'group')}, so that d_r > 1"] if missing > 0 else []
        tolerates = len(deployment.groups) - _MIN_HONEST_GROUPS
        return f"d_r > 1, with d_r = {max(honest, 0)}", tolerates, cures
    # Sensors may differ in p, so p*m_r is the sum over the honest ones, at its least.
    sizes = sorted((len(sensor.axes) for sensor in deployment.sensors.values()), reverse=True)
    state_size = deployment.model.size
    honest_rows = np.cumsum(sizes[::-1])[::-1]
    tolerates = int(np.count_nonzero(honest_rows > state_size)) - 1
    missing = 0
    while sum(([len(AXES)] * missing + sizes)[colluding:]) <= state_size:
        missing += 1
    cure = f"add {_count(missing, 'sensor')} of three axes, so that p*m_r > n"
    condition = f"p*m_r > n, with p*m_r = {sum(sizes[colluding:])} and n = {state_size}"
    return condition, tolerates, [cure] if missing else []


def _exact_cures(
    deployment: Deployment, sources: dict[str, SourceVerdict], colluding: int
) -> list[str]:
    missing: Counter[str] = Counter()
    for source, verdict in sources.items():
        shortfall = colluding + 1 - verdict.colluders_to_expose_anything
        if deployment.model.type == CUSTOM:
            missing[f"what {source} sees"] = shortfall
        else:
            for axis, count in verdict.colluders_to_expose.items():
                what = f"a {RANGE} from elsewhere" if axis.endswith(RANGE) else axis
                missing[what] = max(missing[what], colluding + 1 - count)
            if min(verdict.colluders_to_expose.values()) > colluding:  # only a combination is open
                missing[f"what {source} sees"] = shortfall
    kind = deployment.source_kind
    by_count: dict[int, list[str]] = {}
    for what, count in sorted((+missing).items()):
        by_count.setdefault(count, []).append(what)
    cures = []
    for count, targets in by_count.items():
        verb = "sees" if count == 1 else "see"
        cures.append(f"add {_count(count, kind)} that {verb} {printable(', '.join(targets), 120)}")
    return cures


def _count(number: int, thing: str) -> str:
    return f"a {thing}" if number == 1 else f"{number} {thing}s"
