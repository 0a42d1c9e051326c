"""The dashboard's and the alerts' queries, on a real Prometheus that scrapes a real worker."""

import asyncio
import json
import math
import re
import signal
import time
from urllib.parse import urlencode
from urllib.request import urlopen

import pytest
import yaml

from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.processes import Process, free_ports
from feedsieve.sandbox.traffic import make_request
from feedsieve.streams.client import Client
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.timing import now_ms
from tests.deploy import DEPLOY
from tests.support import ROOT, own_topics

PANELS = [one for one in json.loads((DEPLOY / "grafana/feedsieve.json").read_text())["panels"] if one["type"] != "row"]
(GROUP,) = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())["groups"]
SELECTOR = re.compile(r"\b(?:up|(?:job:|stage:)?feedsieve_[\w:]+)\b(?:\{.*?\})?")


class Prometheus(Process):
    """With the shipped config and rules, but a quicker clock and another target."""

    def __init__(self, folder, target):
        config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        self.address = f"127.0.0.1:{free_ports(1)[0]}"
        options = {"config.file": folder / "prometheus.yml", "storage.tsdb.path": folder / "data"}
        command = ["prometheus", f"--web.listen-address={self.address}", *(f"--{k}={v}" for k, v in options.items())]
        super().__init__("Prometheus", command, folder / "prometheus.log")

    def get(self, path, **parameters):
        with urlopen(f"http://{self.address}/api/v1/{path}?{urlencode(parameters)}", timeout=10) as response:
            return json.load(response)["data"]

    def values(self, query):
        """Without NaN, which a panel shows as a gap."""
        found = self.get("query", query=query.replace("$__rate_interval", "5m"))["result"]
        return [value for series in found if not math.isnan(value := float(series["value"][1]))]

    def wait_for(self, query):
        deadline = time.monotonic() + 20
        while not self.values(query):
            assert time.monotonic() < deadline, f"no data for {query}"
            time.sleep(0.1)


async def send_traffic(settings, numbers):
    """Ten feeds, two of them empty and most of them degraded, and one unreadable message."""
    async with Client(settings) as client, open_session(settings) as session:
        await session.publisher.send("candidates", b"unreadable", b"neither Avro nor JSON")
        requests = [make_request(number, now_ms(), candidates=100 if number % 5 else 0) for number in numbers]
        await asyncio.gather(*map(client.request, requests))


@pytest.fixture(scope="module")
def prometheus(feedsieve_services, tmp_path_factory):
    folder = tmp_path_factory.mktemp("prometheus")
    variables = {
        **feedsieve_services.variables(),
        "PYTHONPATH": str(ROOT),
        **own_topics(),
        "FEEDSIEVE_AUTHORS_SOURCE_CLASS": "tests.deploy.patchy_authors:PatchyAuthors",
        "FEEDSIEVE_FILTERS_AUTHOR_GATE_BLOCKED_COUNTRIES": "AQ",
        "FEEDSIEVE_FILTERS_AGE_SHADOW": "true",
    }
    with WorkerProcess(variables, folder / "worker.log") as worker:
        server = Prometheus(folder, worker.url.removeprefix("http://"))
        server.launch()
        try:
            server.wait_until(lambda: "ready to receive web requests" in server.output())
            # Twice, since a rate needs a scrape before the traffic that it measures.
            for start in (0, 10):
                asyncio.run(send_traffic(load_settings(environ=variables), range(start, start + 10)))
                server.wait_for(f"feedsieve_feeds_total == {start + 10}")
            server.wait_for("job:feedsieve_unscored_requests:max")
            yield server
        finally:
            server.stop(signal.SIGKILL)


@pytest.mark.parametrize("panel", PANELS, ids=lambda panel: panel["title"])
def test_the_panel_has_data(prometheus, panel):
    assert panel["targets"]
    for target in panel["targets"]:
        assert prometheus.values(target["expr"]), target["expr"]
        labels = prometheus.get("query", query=target["expr"].replace("$__rate_interval", "5m"))["result"][0]["metric"]
        assert set(re.findall(r"\{\{(\w+)\}\}", target.get("legendFormat", ""))) == labels.keys() - {"__name__", "job"}


@pytest.mark.parametrize("rule", GROUP["rules"], ids=lambda rule: rule.get("alert") or rule["record"])
def test_the_rule_runs_on_series_that_exist(prometheus, rule):
    prometheus.values(rule["expr"])
    selectors = SELECTOR.findall(rule["expr"])
    assert selectors
    assert not [selector for selector in selectors if not prometheus.values(selector)]


def test_the_alerts_notice_what_is_wrong_with_the_traffic_and_nothing_else(prometheus):
    expected = {"FeedsieveDeadLetters", "FeedsieveDegradedFeeds", "FeedsieveEmptyFeeds"}
    for name in expected:
        prometheus.wait_for(f'ALERTS{{alertname="{name}"}}')
    holding = {rule["alert"] for rule in GROUP["rules"] if "alert" in rule and prometheus.values(rule["expr"])}
    # A busy machine can make feeds slow.
    assert holding - {"FeedsieveSlowFeeds"} == expected


def test_the_docs_list_exactly_the_metrics_that_a_worker_has(prometheus):
    documented = re.findall(r"^\| `(feedsieve_\w+)`", (ROOT / "docs/operating/monitoring.md").read_text(), re.MULTILINE)
    scraped = [name for name in prometheus.get("metadata") if name.startswith("feedsieve_")]
    assert set(documented) == set(scraped)
