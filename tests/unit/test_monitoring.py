import json
import logging
import random
from collections import Counter

import pytest

from feedsieve.streams.agents.offsets import OffsetLedger
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.monitoring.anomalies import RemovalRate
from feedsieve.streams.monitoring.logs import configure_logging
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.stages import Stages
from feedsieve.streams.tables.memory import MemoryTables
from tests.support import NOW, request, settings_with


def anomalies_in(rates, requests_per_window=30):
    """The state after each window, for requests whose own rates scatter widely round these."""
    rng, watched, states = random.Random(1), RemovalRate("age", settings_with().anomalies), []
    for window, rate in enumerate(rates):
        for number in range(requests_per_window):
            received = rng.choice([5, 50, 1500])
            share = rng.betavariate(4 * rate, 4 * (1 - rate)) if 0 < rate < 1 else rate
            removed = int(received * share + rng.random())
            watched.add(received, removed, 10 * (window + number / requests_per_window))
        states.append(watched.anomaly)
    return states


@pytest.mark.parametrize("rate", [0, 0.005, 0.05, 0.3, 0.93])
@pytest.mark.tier("test")
def test_a_steady_stream_is_silent(rate):
    assert not any(anomalies_in([rate] * 2000))


def test_a_slow_drift_is_silent():
    assert not any(anomalies_in([0.1 + step / 2000 for step in range(600)]))


@pytest.mark.parametrize(("usual", "then", "kind"), [(0.05, 0.5, "spike"), (0.3, 0, "collapse"), (0.6, 1, "spike")])
def test_a_real_shift_fires_and_clears(usual, then, kind, caplog):
    states = anomalies_in([usual] * 20 + [then] * 5 + [usual] * 5)
    assert (states[19], states[23], states[-1]) == (None, kind, None)
    assert f"removal rate {kind}: age removes" in caplog.text


async def test_no_counter_falls_when_the_last_stage_takes_a_post_back():
    """Prometheus would read a fall as a restart, and the whole count as new."""
    settings = settings_with()
    stages = Stages(settings, build_codec(settings), MemoryTables(settings))
    metrics, readings = Metrics(settings, list(stages.about), Counter()), []
    pages = [json.dumps(request(*posts, is_bottom_request=True)).encode() for posts in ([1, 2], [1, 2, 3])]
    for stage in stages.by_name.values():
        outcomes = [await stage(Incoming(page, NOW)) for page in pages]
        pages = [outcome.value for outcome in outcomes]
        for outcome in outcomes:
            metrics.observe(outcome.context, outcome.reports, outcome.feed)
        readings.append(
            [
                metrics.registry.get_sample_value(
                    f"feedsieve_filter_{name}_total", {"filter": "previously_served_posts"}
                )
                for name in ("received", "kept", "removed")
            ]
        )
    assert readings == [[5, 5, 0]] * 3 + [[7, 5, 2]]


def test_a_text_log_line_cannot_be_forged(capsys, monkeypatch):
    monkeypatch.setattr(logging.root, "handlers", [])
    configure_logging(settings_with().logging)
    logging.getLogger("feedsieve.test").error("bad %s", "a\nb", extra={"request_id": "x\n2026 info ok\u2028\x1b[2J"})
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith(r'bad a\nb request_id="x\n2026 info ok\u2028\u001b[2J"')


def test_an_offset_is_committable_only_when_all_before_it_are_done():
    ledger = OffsetLedger()
    ledger.expect("p", 0)
    for offset in (0, 1, 7):
        ledger.begin("p", offset)
    committable = []
    for offset in (1, 0, 7):
        ledger.finish("p", offset)
        committable.append(ledger.committable()["p"])
    assert committable == [0, 7, 8]
