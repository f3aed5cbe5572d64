"""A progress bar with the rate, latency and error of the last moments."""

import statistics
import time
from collections.abc import Callable

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

from privkf_ros.replay.results.report_html import figure
from privkf_ros.replay.run_log import RunLog
from privkf_ros.replay.scoring import Scorer

_RECENT_STEPS = 100
# Seconds between updates: on a terminal, and in a log, where each is a new line.
_REDRAW, _REPRINT = 0.5, 2.0
_MAX_LOG_LINES = 40


class StatusLine:
    """A context manager, and the `Progress` of a replay."""

    def __init__(self, scorer: Scorer, duration: float, should_stop: Callable[[], bool]) -> None:
        self._scorer = scorer
        self._duration = duration
        self._should_stop = should_stop
        self._console = Console(highlight=False)
        columns = BarColumn(bar_width=20), TextColumn("{task.description}", markup=False)
        self._bar = Progress(*columns, console=self._console, auto_refresh=False, transient=True)
        self._task = self._bar.add_task("", total=duration)
        log_interval = max(_REPRINT, duration / _MAX_LOG_LINES)
        self._interval = _REDRAW if self._console.is_terminal else log_interval
        self._shown_at = time.monotonic()
        self._shown_count = 0  # of estimates

    def __enter__(self) -> "StatusLine":
        if self._console.is_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._console.is_terminal:
            self._bar.stop()

    def __call__(self, seconds: float, log: RunLog) -> bool:
        now = time.monotonic()
        elapsed = now - self._shown_at
        if elapsed >= self._interval:
            count = len(self._scorer.stamps)
            rate = (count - self._shown_count) / elapsed
            self._shown_at = now
            self._shown_count = count
            latencies = log.latencies[-_RECENT_STEPS:]
            latency = statistics.median(latencies) * 1000 if latencies else None
            text = (
                f"{seconds:4.0f} of {self._duration:.0f} s   rate {rate:3.0f} Hz   "
                f"latency {figure(latency, 'ms', 2)}   "
                f"error {figure(self._scorer.recent_rmse(_RECENT_STEPS), 'm', 2)}"
            )
            if self._console.is_terminal:
                self._bar.update(self._task, completed=seconds, description=text, refresh=True)
            else:
                print(text, flush=True)
        return self._should_stop()
