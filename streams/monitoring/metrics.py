"""Every Prometheus metric. Labels come from the settings or from fixed lists, never from a message."""

import math
from bisect import bisect_left
from collections import Counter as Tally
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import accumulate, product
from time import monotonic
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from feedsieve.config import Settings
from feedsieve.config.rules import operators_rules
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.failures import Failure
from feedsieve.filters.engine.steps import Report
from feedsieve.filters.facts.reasons import RULE
from feedsieve.schemas import Feed
from feedsieve.schemas.compiled import COMPILED
from feedsieve.schemas.model.records import FailureKind
from feedsieve.streams.monitoring.anomalies import RemovalRate
from feedsieve.streams.timing import now_ms

_FILTER_SECONDS = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1, 5)
_REQUEST_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)


class FilterStats:
    """Plain integers, since they change for every filter of every request."""

    def __init__(self, name: str, settings: Settings) -> None:
        self.received = self.removed = self.shadowed = 0
        self.failures = {"filter_failed": 0, "lookup_failed": 0}
        self.failed_at: float | None = None
        self.seconds, self.timings = 0.0, [0] * (len(_FILTER_SECONDS) + 1)
        self.rate = RemovalRate(name, settings.anomalies)

    def add(self, report: Report, now: float) -> None:
        counts = report.counts
        self.removed += counts["removed"]
        if report.failure:
            self.failures[report.failure.kind] += 1
            self.failed_at = now
        if report.step.is_recheck:
            # These count as received again, since `kept` is a counter and must not fall.
            self.received += counts["removed"]
            return
        self.received += counts["received"]
        self.shadowed += counts["shadowed"]
        self.seconds += report.seconds
        self.timings[bisect_left(_FILTER_SECONDS, report.seconds)] += 1
        self.rate.add(counts["received"], counts["removed"], now, counts["shadowed"])


class Metrics(Collector):
    def __init__(self, settings: Settings, filter_names: list[str], author_lookups: Tally[tuple[str, str]]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        registry = self.registry = CollectorRegistry()
        self.messages = Counter("feedsieve_messages", "Messages handled.", ["stage"], registry=registry)
        self.dead_letters = Counter(
            "feedsieve_dead_letters", "Dead letters written.", ["stage", "kind"], registry=registry
        )
        self.feeds = Counter("feedsieve_feeds", "Feeds published.", registry=registry)
        self.empty_feeds = Counter("feedsieve_empty_feeds", "Feeds with no post.", registry=registry)
        self.degraded_feeds = Counter("feedsieve_degraded_feeds", "Feeds marked degraded.", registry=registry)
        self.feed_size = Histogram(
            "feedsieve_feed_size", "Posts in a feed.", buckets=(0, 1, 5, 10, 15, 19, 20, 50, 100), registry=registry
        )
        self.request_seconds = Histogram(
            "feedsieve_request_seconds",
            "From the request's time to its feed.",
            buckets=_REQUEST_SECONDS,
            registry=registry,
        )
        self.lag = Gauge(
            "feedsieve_consumer_lag", "Messages waiting on this worker's partitions.", ["stage"], registry=registry
        )
        self.stage_running = Gauge(
            "feedsieve_stage_running", "1 if this worker runs the stage for Kafka.", ["stage"], registry=registry
        )
        self.table_behind = Gauge(
            "feedsieve_table_behind", "1 while a table is behind its topic.", ["table"], registry=registry
        )
        self.unscored = Gauge(
            "feedsieve_unscored_requests", "Messages on scoring, less those on scored.", registry=registry
        )
        self.unscored.set(math.nan)  # until it is measured, or the alerts would take 0 for the hour's low
        self.outside_scores = Counter(
            "feedsieve_outside_scores", "Answers under the scorer's timeout.", ["source", "fate"], registry=registry
        )
        for labels in product(("scorer", "baseline"), ("used", "dropped")):
            self.outside_scores.labels(*labels)
        self.traces_dropped = Counter(
            "feedsieve_traces_dropped", "Traces that could not be published.", registry=registry
        )
        self.decisions_lost = Counter("feedsieve_decisions_lost", "Decisions that Kafka refused.", registry=registry)
        self.rule_hits: Tally[tuple[str, str]] = Tally()
        self.api_calls = Counter("feedsieve_api_calls", "HTTP calls answered.", ["route", "status"], registry=registry)
        self.api_seconds = Histogram(
            "feedsieve_api_seconds", "An HTTP call's time.", ["route"], buckets=_REQUEST_SECONDS, registry=registry
        )
        self.api_unsent = Counter(
            "feedsieve_api_unsent", "HTTP's feeds and letters that Kafka did not get.", ["topic"], registry=registry
        )
        self.recent_ms: deque[int] = deque(maxlen=500)  # from sending to the feed, for the page
        self.last_feed_at: float | None = None
        self.started_ms = now_ms()
        self.ready = Gauge("feedsieve_ready", "1 while /readyz passes.", registry=registry)
        Gauge("feedsieve_compiled", "1 if the compiled scan is in use.", registry=registry).set(COMPILED)
        self._of_any_filter: dict[str, FilterStats] = {}
        self.follow(settings, filter_names)
        self._author_checks: Tally[tuple[str, str]] = Tally()
        self._author_lookups = author_lookups
        registry.register(self)
        ProcessCollector(registry=registry)

    def follow(self, settings: Settings, filter_names: list[str]) -> None:
        """Only these are shown from now on. A removed one still counts for the requests under earlier settings."""
        for name in set(filter_names) - self._of_any_filter.keys():
            self._of_any_filter[name] = FilterStats(name, settings)
        self.filters = {name: self._of_any_filter[name] for name in filter_names}
        for rule in (rule for rules in settings.rules.values() for rule in operators_rules(rules)):
            self.rule_hits[rule.name, "shadow" if rule.shadow else "live"] += 0  # or rate() would miss the first

    def count_failure(self, filter_name: str, failure: Failure) -> None:
        self._of_any_filter[filter_name].failures[failure.kind] += 1

    def add_stage(self, stage: str) -> None:
        """At 0 from the start, or rate() would miss the first."""
        self.messages.labels(stage)
        for kind in get_args(FailureKind):
            self.dead_letters.labels(stage, kind)

    def observe(self, context: Context, reports: Sequence[Report], feed: Feed | None) -> None:
        """Counts what one stage did."""
        now = monotonic()
        for report in reports:
            self._of_any_filter[report.step.name].add(report, now)
            if report.step.name == "feed_rules":
                self._count_rule_hits(report)
        if context.author_report:
            self._author_checks += context.author_report.tally()
        if feed:
            self.feeds.inc()
            self.last_feed_at = now
            self.feed_size.observe(len(feed["posts"]))
            self.request_seconds.observe(max(now_ms() - context.request.requested_at_ms, 0) / 1000)
            self.recent_ms.append(max(now_ms() - context.request.sent_at_ms, 0))
            if not feed["posts"]:
                self.empty_feeds.inc()
            if feed["degraded"]:
                self.degraded_feeds.inc()

    def _count_rule_hits(self, report: Report) -> None:
        found = report.found
        for mode, groups in (("live", (*found.removed, *found.warned)), ("shadow", found.shadowed)):
            for rows, reason, _ in groups:
                if (cause := getattr(reason, "cause", None) or "").startswith(RULE):
                    self.rule_hits[cause.removeprefix(RULE), mode] += len(rows)

    def collect(self) -> Iterator[Metric]:
        by_filter = ["filter"]
        received = CounterMetricFamily(
            "feedsieve_filter_received", "Candidates that reached a filter.", labels=by_filter
        )
        kept = CounterMetricFamily("feedsieve_filter_kept", "Candidates that it passed on.", labels=by_filter)
        removed = CounterMetricFamily("feedsieve_filter_removed", "Candidates that it removed.", labels=by_filter)
        shadowed = CounterMetricFamily("feedsieve_filter_shadowed", "Candidates noted in shadow.", labels=by_filter)
        failures = CounterMetricFamily("feedsieve_filter_failures", "Requests it failed on.", labels=["filter", "kind"])
        anomaly = GaugeMetricFamily("feedsieve_filter_anomaly", "1 during an anomaly.", labels=["filter", "kind"])
        seconds = HistogramMetricFamily(
            "feedsieve_filter_seconds", "A filter's time for one request, with its lookups.", labels=by_filter
        )
        bounds = [floatToGoString(bound) for bound in (*_FILTER_SECONDS, math.inf)]  # type: ignore[no-untyped-call]
        for name, stats in self.filters.items():
            seconds.add_metric([name], list(zip(bounds, accumulate(stats.timings), strict=True)), stats.seconds)
            received.add_metric([name], stats.received)
            kept.add_metric([name], stats.received - stats.removed)
            removed.add_metric([name], stats.removed)
            shadowed.add_metric([name], stats.shadowed)
            for kind, count in stats.failures.items():
                failures.add_metric([name, kind], count)
            for kind in ("spike", "collapse"):
                anomaly.add_metric([name, kind], stats.rate.anomaly == kind)
        checks = CounterMetricFamily(
            "feedsieve_author_checks", "The author gate's answers.", labels=["check", "answer"]
        )
        lookups = CounterMetricFamily(
            "feedsieve_author_lookups", "Facts on authors, by origin.", labels=["fact", "result"]
        )
        hits = CounterMetricFamily("feedsieve_rule_hits", "Posts that an operator's rule hit.", labels=["rule", "mode"])
        for family, tally in ((checks, self._author_checks), (lookups, self._author_lookups), (hits, self.rule_hits)):
            for labels, count in tally.items():
                family.add_metric(labels, count)
        yield from (seconds, received, kept, removed, shadowed, failures, anomaly, checks, lookups, hits)
