"""Notices a sudden spike or collapse in a filter's removal rate."""

import logging
from collections import deque
from dataclasses import dataclass, field
from statistics import median
from typing import Literal

from feedsieve.config.settings import AnomalySettings

log = logging.getLogger("feedsieve.anomalies")

Anomaly = Literal["spike", "collapse"]

_HISTORY_WINDOWS = 60
_WARM_UP_WINDOWS = 6
_SIGMAS = 5
_LEAST_CHANGE = 0.02
_MAD_TO_SIGMA = 1.4826


@dataclass
class Window:
    requests: int = 0
    received: int = 0
    removed: int = 0
    shadowed: int = 0
    first_at: float = 0.0
    last_at: float = 0.0
    sum_of_rates: float = 0.0
    sum_of_squares: float = 0.0

    @property
    def rate(self) -> float:
        """The mean over requests, so that one huge request cannot move it."""
        return self.sum_of_rates / self.requests

    @property
    def standard_error(self) -> float:
        return float((max(self.sum_of_squares / self.requests - self.rate**2, 0) / self.requests) ** 0.5)


@dataclass
class RemovalRate:
    """One filter's rate, window by window. A lasting change becomes the usual rate after 30 windows."""

    name: str
    settings: AnomalySettings
    opened_at: float | None = None
    open: Window = field(default_factory=Window)
    closed: deque[Window] = field(default_factory=lambda: deque(maxlen=_HISTORY_WINDOWS))
    usual: float | None = None
    anomaly: Anomaly | None = None

    def add(self, received: int, removed: int, now: float, shadowed: int = 0) -> None:
        if not received:
            return
        window, rate = self.open, (removed + shadowed) / received
        if not window.requests:
            window.first_at = now
        window.last_at = now
        window.requests += 1
        window.received += received
        window.removed += removed
        window.shadowed += shadowed
        window.sum_of_rates += rate
        window.sum_of_squares += rate * rate
        if self.opened_at is None:
            self.opened_at = now
        if now - self.opened_at >= self.settings.window_seconds and window.requests >= self.settings.min_requests:
            self._judge(window)
            self.closed.append(window)
            self.open, self.opened_at = Window(), now

    def _judge(self, window: Window) -> None:
        if len(self.closed) < _WARM_UP_WINDOWS:
            return
        usual = self.usual = median(past.rate for past in self.closed)
        noise = max(
            _MAD_TO_SIGMA * median(abs(past.rate - usual) for past in self.closed),
            median(past.standard_error for past in self.closed),
            window.standard_error,
        )
        rate, before = window.rate, self.anomaly
        self.anomaly = None
        if abs(rate - usual) > max(_SIGMAS * noise, _LEAST_CHANGE):
            # For a filter that usually removes most posts, a spike shows as a halving of what it keeps.
            if rate > 2 * usual or 1 - rate < (1 - usual) / 2:
                self.anomaly = "spike"
            elif rate < usual / 2 or 1 - rate > 2 * (1 - usual):
                self.anomaly = "collapse"
        if self.anomaly != before:
            log.log(
                logging.WARNING if self.anomaly else logging.INFO,
                "removal rate %s: %s removes %.1f%% of its input, usually %.1f%%",
                self.anomaly or "back to usual",
                self.name,
                100 * rate,
                100 * usual,
                extra={"filter": self.name},
            )
