"""Which settings are in force on a worker, and what keeps it from following its files."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from feedsieve.streams.timing import now_ms


@dataclass(eq=False)
class SettingsStatus(Collector):
    digest: str
    since_ms: int = field(default_factory=now_ms)
    reload_error: str | None = None
    needs_restart: list[str] = field(default_factory=list)

    def collect(self) -> Iterator[Metric]:
        in_force = GaugeMetricFamily("feedsieve_settings_info", "1 for the settings in force.", labels=["digest"])
        in_force.add_metric([self.digest], 1)
        yield in_force
        yield GaugeMetricFamily("feedsieve_reload_failed", "1 while the files are refused.", bool(self.reload_error))
        yield GaugeMetricFamily("feedsieve_restart_needed", "Keys that wait for a restart.", len(self.needs_restart))
