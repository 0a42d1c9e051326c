"""The data behind the funnel page."""

from collections.abc import Mapping
from time import monotonic

from feedsieve.config import Settings
from feedsieve.config.rules import operators_rules
from feedsieve.config.settings import PostSettings
from feedsieve.filters.engine.queries import Staleness
from feedsieve.schemas.model.records import Record, Trace
from feedsieve.streams.monitoring.metrics import FilterStats, Metrics
from feedsieve.streams.monitoring.post_cache import CacheFigures
from feedsieve.streams.timing import now_ms
from feedsieve.streams.why import fates, is_complete

_RECENT_WINDOWS = 3
_RECENT_SECONDS = 60


def funnel_view(metrics: Metrics, about: Mapping[str, str], stale: Mapping[str, Staleness | None]) -> Record:
    reached = {name: stats for name, stats in metrics.filters.items() if stats.rate.closed or stats.rate.open.requests}
    rows = [{"filter": name, "about": about[name], **_filter_figures(stats)} for name, stats in reached.items()]
    totals = {
        name: metrics.registry.get_sample_value(f"feedsieve_{name}_total")
        for name in ("feeds", "empty_feeds", "degraded_feeds")
    }
    tables = [
        {
            "table": table,
            "state": "fresh" if not staleness else "lacks rows" if staleness.has_lost_rows else "behind",
            "reason": staleness and staleness.reason,
            "waiting": metrics.registry.get_sample_value("feedsieve_consumer_lag", {"stage": table}),
        }
        for table, staleness in stale.items()
    ]
    times = sorted(metrics.recent_ms)
    latency = {f"p{share}_ms": times[len(times) * share // 100] if times else None for share in (50, 99)}
    clock = {"now_ms": now_ms(), "started_ms": metrics.started_ms, "last_feed_ms": _time_ms(metrics.last_feed_at)}
    return {"filters": rows, "tables": tables, **totals, **latency, **clock}


def _filter_figures(stats: FilterStats) -> Record:
    rate = stats.rate
    windows = [window for window in (*list(rate.closed)[-_RECENT_WINDOWS:], rate.open) if window.requests]
    # What came before a pause is no part of the average after it.
    recent = [window for window in windows if windows[-1].last_at - window.last_at <= _RECENT_SECONDS]
    requests = sum(window.requests for window in recent)
    return {
        "received": sum(window.received for window in recent) / requests,
        "removed": sum(window.removed for window in recent) / requests,
        "shadowed": sum(window.shadowed for window in recent) / requests,
        "first_ms": _time_ms(recent[0].first_at),
        "last_ms": _time_ms(recent[-1].last_at),
        "history": [window.rate for window in rate.closed],
        "usual": rate.usual,
        "anomaly": rate.anomaly,
        "judged_ms": _time_ms(rate.closed[-1].last_at) if rate.closed else None,
        "failures": sum(stats.failures.values()),
        "failed_ms": _time_ms(stats.failed_at),
    }


def _time_ms(monotonic_time: float | None) -> int | None:
    return None if monotonic_time is None else now_ms() - round(1000 * (monotonic() - monotonic_time))


def post_cache_view(cache: CacheFigures, settings: PostSettings) -> Record | None:
    if not settings.enabled:
        return None
    size = {"bytes": cache.size_bytes, "limit_bytes": settings.cache_megabytes * 1e6}
    return {"hits": cache.counts["hit"], "misses": cache.counts["miss"], **size}


def rules_view(metrics: Metrics, settings: Settings) -> list[Record]:
    """The operator's rules, one for each name, action and mode."""
    profiles: dict[tuple[str, str, bool], dict[str | None, None]] = {}
    for profile, rules in settings.rules.items():
        for rule in operators_rules(rules):
            is_shadow = rule.shadow or rules.filters["feed_rules"].shadow
            profiles.setdefault((rule.name, rule.action, is_shadow), {})[profile] = None
    return [
        {
            "name": name,
            "profiles": list(own),
            "action": action,
            "shadow": is_shadow,
            "hits": metrics.rule_hits[name, "shadow" if is_shadow else "live"],
        }
        for (name, action, is_shadow), own in profiles.items()
    ]


def request_summary(traces: list[Trace]) -> Record:
    served = sum(len(trace["served_ids"] or b"") for trace in traces) // 8
    removed = sum(len(r["tweet_ids"]) for trace in traces for r in trace["removals"] if not r["shadow"]) // 8
    return {
        "request_id": traces[0]["request_id"],
        "user_id": traces[0]["user_id"],
        "traced_at_ms": max(trace["traced_at_ms"] for trace in traces),
        "candidates": served + removed,
        "served": served,
        "complete": is_complete(traces),
        "degraded": sorted({name for trace in traces for name in trace["degraded"]}),
    }


def request_view(traces: list[Trace]) -> Record:
    return request_summary(traces) | {"fates": list(fates(traces))}
