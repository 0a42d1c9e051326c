"""The data behind the funnel page."""

from collections.abc import Mapping

from feedsieve.config import Settings
from feedsieve.config.rules import operators_rules
from feedsieve.filters.engine.queries import Staleness
from feedsieve.schemas.model.records import Record, Trace
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.why import fates, is_complete

_RECENT_WINDOWS = 3


def funnel_view(metrics: Metrics, about: Mapping[str, str], stale: Mapping[str, Staleness | None]) -> Record:
    rows = []
    for name, stats in metrics.filters.items():
        rate = stats.rate
        recent = [*list(rate.closed)[-_RECENT_WINDOWS:], rate.open]
        if requests := sum(window.requests for window in recent):
            rows.append(
                {
                    "filter": name,
                    "about": about[name],
                    "received": sum(window.received for window in recent) / requests,
                    "removed": sum(window.removed for window in recent) / requests,
                    "shadow": stats.shadowed > 0 and not stats.removed,
                    "history": [window.rate for window in rate.closed],
                    "usual": rate.usual,
                    "anomaly": rate.anomaly,
                    "failures": sum(stats.failures.values()),
                }
            )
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
    return {"filters": rows, "tables": tables, **totals, **latency}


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
