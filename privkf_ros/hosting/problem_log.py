"""Log a party's warnings, and each problem that lasts, once."""

import re
from collections.abc import Callable, Sequence

# A problem is logged once it has lasted this many seconds, so that a normal start is quiet.
_LOG_AFTER = 2.5


class ProblemLog:
    """It also says when all is well again."""

    def __init__(
        self, party: str, info: Callable[[str], object], warn: Callable[[str], object]
    ) -> None:
        self._party, self._info, self._warn = party, info, warn
        self._problems_since: dict[str, float] = {}
        self._logged: set[str] = set()
        self._logged_warnings = 0
        self._was_well = False

    def update(self, problems: list[str], warnings: Sequence[str], now: float) -> None:
        for warning in warnings[self._logged_warnings :]:
            self._warn(f"{self._party}: {warning}")
        self._logged_warnings = len(warnings)
        # A problem stays the same one while the figures in it change.
        current = {re.sub(r"[\d.]+ (s|m|Hz)\b", "", problem): problem for problem in problems}
        self._problems_since = {key: self._problems_since.get(key, now) for key in current}
        self._logged &= set(current)
        for key, since in self._problems_since.items():
            if now - since > _LOG_AFTER and key not in self._logged:
                self._warn(f"{self._party}: {current[key]}")
                self._logged.add(key)
                self._was_well = False
        if not problems and not self._was_well:
            self._info(f"{self._party}: running")
            self._was_well = True
