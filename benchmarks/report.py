"""The benchmark's table, and the chart for the README."""

from functools import reduce
from operator import getitem

from rich.console import Console
from rich.table import Table

NAMES = {
    "passthrough": "Faust, forwarding only",
    "feedsieve": "feedsieve",
    "in_memory": "feedsieve, hops in memory",
    "same_work": "feedsieve, same work",
    "kafka_streams": "Kafka Streams (Java)",
    "kafka_streams_in_memory": "Kafka Streams, in memory",
    "plain": "Faust and fastavro, plain",
}
TARGETS = {
    "vs_plain": (50, None),
    "vs_kafka_streams": (0.7, None),
    "vs_kafka_streams_in_memory": (0.75, None),
    "vs_kafka_streams_same_work": (0.9, None),
    "vs_passthrough": (0.25, None),
    "growth_10x": (None, 11),
    "mutes_200_vs_20": (None, 2),
    "json_vs_avro": (None, 2),
    "other_schema_vs_avro": (None, 1.2),
    "string_ids_vs_avro": (None, 1.5),
    "client_vs_json_dumps": (None, 1),
    "rules_10_vs_0": (None, 1.3),
    "p99_vs_passthrough_idle": (None, 2),
    "p99_vs_passthrough_half_load": (None, 2),
    "http_p50_vs_kafka_500": (None, 1),
    "http_p50_vs_kafka_1500": (None, 1),
    "backlog_peak_mb": (None, 300),
    "redis_round_trips": (None, 4),
    "by_id_kafka_kb.memory": (None, 60),
    "by_id_kafka_kb.topics": (None, 160),
    "by_id_vs_avro": (None, 1.1),
    "by_id_redis_vs_avro": (None, 2),
    "posts_per_cpu_second": (15_000, None),
    "decisions_vs_none": (None, 1.1),
    "decisions_vs_none_in_memory": (None, 1.1),
    "check_vs_feed": (None, 1),
}


def print_report(result):
    rates = Table("contender", "requests per CPU-second", "least", "most", "ms each", "at a steady rate", box=None)
    for name, title in NAMES.items():
        rate, steady = result["requests_per_cpu_second"][name], result["steady_cpu_ms"].get(name)
        figures = [f"{rate[key]:.1f}" for key in ("median", "least", "most")]
        rates.add_row(title, *figures, f"{1000 / rate['median']:.2f}", f"{steady:.2f}" if steady else "")
    latency = Table("latency", "p50 ms", "p99 ms", "worst ms", box=None)
    for name, figures in result["latency_ms"].items():
        latency.add_row(name, *(f"{value:.1f}" for value in figures.values()))
    targets = Table("figure", "measured", "target", "", box=None)
    for key, (least, most) in TARGETS.items():
        value = reduce(getitem, key.split("."), result)
        met = value >= least if least else value <= most
        targets.add_row(
            key, f"{value:.2f}", f"{least} or more" if least else f"{most} or less", "met" if met else "MISSED"
        )
    for table in (rates, latency, targets):
        Console().print(table, "")


def chart_svg(rates):
    left, width, row = 200, 430, 36
    scale = width / max(rate["most"] for rate in rates.values())
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="700" height="{56 + row * len(NAMES)}">',
        '<g font-family="sans-serif" font-size="14">',
        '<rect width="100%" height="100%" rx="8" fill="#fff"/>',
        '<text x="16" y="28" font-weight="bold">Requests of 1,500 candidates per CPU-second (median and range)</text>',
    ]
    for index, name in enumerate(sorted(NAMES, key=lambda name: -rates[name]["median"])):
        rate, y = rates[name], 46 + index * row
        least, most = (left + rate[key] * scale for key in ("least", "most"))
        colour = "#3d7dd8" if name in ("feedsieve", "in_memory", "same_work") else "#b8c0cc"
        decimals = 1 if rate["median"] < 10 else 0
        parts += [
            f'<text x="{left - 10}" y="{y + 17}" text-anchor="end">{NAMES[name]}</text>',
            f'<rect x="{left}" y="{y}" width="{rate["median"] * scale:.0f}" height="24" rx="3" fill="{colour}"/>',
            f'<path d="M{least:.0f} {y + 12}H{most:.0f}" stroke="#1b2230"/>',
            f'<text x="{most + 8:.0f}" y="{y + 17}">{rate["median"]:.{decimals}f}</text>',
        ]
    return "\n".join([*parts, "</g></svg>\n"])
