"""The commands that start their own services, and what happens when there are none."""

import asyncio
import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

from feedsieve.sandbox.downloads import find_kafka_jars
from feedsieve.sandbox.processes import Process, free_ports
from tests.support import cli, eventually
from tests.web import get


@pytest.mark.tier("test-all")
def test_services_up_and_down(tmp_path):
    (tmp_path / find_kafka_jars().name).symlink_to(find_kafka_jars())
    own_cache = {"FEEDSIEVE_CACHE_DIR": str(tmp_path)}
    try:
        lines = cli("services", "up", variables=own_cache).stdout
        variables = dict(line.removeprefix("export ").split("=") for line in lines.splitlines())
        assert cli("services", "up", variables=own_cache).stdout == lines
        assert cli("send", "examples/request.json", variables=variables).stderr == "Sent 1 request.\n"
        no_worker = cli("send", "examples/request.json", "--wait", "--timeout", 0.5, variables=variables)
        assert no_worker.returncode == 3
        assert "is `feedsieve worker` running" in no_worker.stderr
    finally:
        stopped = cli("services", "down", variables=own_cache)
    assert stopped.stderr == "Stopped Kafka and Redis.\n"
    assert cli("why", "r", 1, variables=variables).returncode == 3


@pytest.mark.parametrize(
    ("arguments", "service"),
    [
        (["worker"], "Kafka"),
        (["send", "examples/request.json"], "Kafka"),
        (["feeds"], "Kafka"),
        (["dead-letters", "list"], "Kafka"),
        (["worker"], "Redis"),
        (["why", "r", "1"], "Redis"),
    ],
)
@pytest.mark.tier("test-all")
def test_an_unreachable_service_gets_one_line(feedsieve_variables, arguments, service):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    away = {
        "Kafka": {"FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS": address},
        "Redis": {"FEEDSIEVE_REDIS_URL": f"redis://{address}"},
    }
    result = cli(*arguments, variables=feedsieve_variables | away[service] | {"FEEDSIEVE_LOGGING_FORMAT": "text"})
    (line,) = [line for line in result.stderr.splitlines() if "created the topics" not in line]
    assert result.returncode == 3
    assert line.startswith(f"feedsieve: cannot reach {service} at {address}")
    assert "feedsieve services up" in line


@pytest.mark.tier("test-all")
def test_with_json_logs_a_failed_start_is_json_too():
    address = f"127.0.0.1:{free_ports(1)[0]}"
    result = cli("worker", variables={"FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS": address, "FEEDSIEVE_LOGGING_FORMAT": "json"})
    line = json.loads(result.stderr)
    assert (result.returncode, line["level"]) == (3, "error")
    assert line["message"].startswith(f"cannot reach Kafka at {address}")


@pytest.mark.parametrize("setting", ["filters.mine.path", "authors.source_class"])
def test_a_wrong_import_path_is_told_before_anything_connects(tmp_path, setting):
    (tmp_path / "settings.toml").write_text(f'{setting} = "tests.plugins:Missing"')
    away = {"FEEDSIEVE_KAFKA_BOOTSTRAP_SERVERS": f"127.0.0.1:{free_ports(1)[0]}"}
    result = cli("worker", "--config", tmp_path / "settings.toml", variables=away)
    assert (result.returncode, f"{setting}: cannot import" in result.stderr) == (2, True)


async def test_the_demo_ends_with_a_why_keeps_traffic_flowing_and_cleans_up_on_ctrl_c(tmp_path):
    (port,) = free_ports(1)
    command = [sys.executable, "-m", "feedsieve.cli", "demo", "--watch"]
    demo = Process("the demo", command, tmp_path / "log", os.environ | {"FEEDSIEVE_WEB_PORT": str(port)})
    demo.launch()
    try:
        await asyncio.to_thread(demo.wait_until, lambda: "traffic is flowing" in demo.output())
        url = demo.output().split("The funnel page is at ")[1].split()[0]
        assert url == f"http://127.0.0.1:{port}/"
        await eventually(lambda: json.loads(get(f"{url}api/funnel")[1])["feeds"] > 10)
        children = psutil.Process(demo.pid).children()
    finally:
        status = demo.stop(signal.SIGINT)
    assert (status, len(children)) == (0, 3)
    assert not any(child.is_running() for child in children)
    assert "Feed page-2 for viewer 42: 20 posts" in demo.output()
    assert 'the rule "my languages" hit' in demo.output()
    assert "its author, 200, already has 2 better posts" in demo.output()
    assert "A lesser reply" not in demo.output().split("Feed page-2")[1].split("drop_duplicates")[0]
    assert 'removed by muted_keyword: its text matches the muted word "crypto giveaway".' in demo.output()


@pytest.mark.tier("test-all")
def test_ctrl_c_while_the_demo_is_starting_leaves_nothing(tmp_path):
    find_kafka_jars()
    command = [sys.executable, "-m", "feedsieve.cli", "demo"]
    with subprocess.Popen(command, env={**os.environ, "TMPDIR": str(tmp_path)}, stdout=subprocess.DEVNULL) as demo:
        while not list(tmp_path.glob("*/kafka.log")) and demo.poll() is None:
            time.sleep(0.1)
        time.sleep(0.3)
        children = psutil.Process(demo.pid).children()
        demo.send_signal(signal.SIGINT)
    assert (demo.returncode, len(children)) == (130, 2)
    assert not any(child.is_running() for child in children)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.tier("test-all")
def test_without_kafka_the_demo_says_why_and_runs_in_memory(tmp_path):
    (tmp_path / "a file").touch()
    result = cli("demo", variables={"FEEDSIEVE_CACHE_DIR": str(tmp_path / "a file/cache")})
    assert result.returncode == 0
    assert "Kafka and Redis cannot be had here: cannot download Kafka" in result.stdout
    assert "Feed page-2 for viewer 42: 20 posts" in result.stdout
