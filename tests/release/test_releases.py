"""Programs and data of the latest release, against today's worker."""

import asyncio
import contextlib
import json
import os
import subprocess
import sys

import pytest

from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.processes import Process
from feedsieve.streams.kafka.session import open_session
from feedsieve.streams.why import explain, read_traces
from tests.e2e.topics import records, wait_for
from tests.faults.kafka_admin import Operator
from tests.interop.support import sample_request
from tests.support import cli, eventually, ids, post, request

CALLS = """
import asyncio, json, sys
from feedsieve.streams.client import Client

async def main():
    async with Client() as client:
        for method, *arguments in json.load(sys.stdin):
            print(json.dumps(await getattr(client, method)(*arguments)))

asyncio.run(main())
"""


@pytest.fixture
def feedsieve_variables(feedsieve_variables):
    return feedsieve_variables | {"FEEDSIEVE_VIEWERS_ENABLED": "true", "FEEDSIEVE_WEB_PORT": "0"}


@pytest.fixture
def released_client(release, feedsieve_variables):
    """Makes calls, each a method's name and its arguments, and gives their results."""

    def call(*calls):
        command, variables = [release / "venv/bin/python", "-c", CALLS], os.environ | feedsieve_variables
        output = subprocess.check_output(command, input=json.dumps(calls), text=True, env=variables, cwd=release)
        return list(map(json.loads, output.splitlines()))

    return call


@contextlib.contextmanager
def running(command, variables, log):
    process = Process(log.stem, list(map(str, command)), log, os.environ | variables)
    process.launch()
    try:
        yield process
    finally:
        process.stop()


def test_the_release_is_not_todays_package(release):
    command = [release / "venv/bin/python", "-c", "from feedsieve.schemas import schema_json; schema_json('feed', 2)"]
    assert "TypeError" in subprocess.run(command, cwd=release, capture_output=True, text=True).stderr


async def test_its_client_and_its_scorer_work_with_todays_worker(
    release, released_client, client, feedsieve_variables, tmp_path
):
    variables, scorer = (
        feedsieve_variables | {"FEEDSIEVE_SCORER": "external"},
        release / "source/examples/outside_scorer.py",
    )
    # What is stored for the viewer needs version 2, and still must not reach a reader of version 1.
    rules = [{"name": "ferries", "words": ["ferry"], "action": "warn"}]
    await client.put_viewer(7, {"muted_user_ids": ["did:plc:x"], "rules": rules})
    with WorkerProcess(variables, tmp_path / "worker.log"):
        for python in (release / "venv/bin/python", sys.executable):
            with running([python, scorer], variables, tmp_path / "scorer.log"):

                def posts():
                    (feed,) = released_client(["request", sample_request(os.urandom(4).hex())])
                    return [(one["tweet_id"], one["score"], one["warning"]) for one in feed["posts"]]

                await eventually(lambda: posts() == [(1, 22.0, "ferries"), (2**53 + 1, 13.0, None)], 60)


async def test_todays_worker_goes_on_from_what_the_released_one_stored(
    release, released_client, client, feedsieve_settings, feedsieve_variables, tmp_path
):
    command, posts = [release / "venv/bin/feedsieve", "worker"], [1, 2, 3, 4, 5, 6]
    with running(command, feedsieve_variables, tmp_path / "released.log") as released:
        released.wait_until(lambda: "ready: running" in released.output())
        released_client(
            ["send_impressions", 9, [1]],
            ["put_viewer", 9, {"blocked_user_ids": [102]}],
            ["send_label", {"target": "post", "target_id": 3, "label": "spam"}],
        )
        await eventually(lambda: ids(released_client(["request", request(1, 2, 3)])[0]) == [])
        first = request(*posts[:4], request_id="first")
        assert ids(
            released_client(["send", request(4, profile="later", request_id="dead")], ["request", first])[1]
        ) == [4]
        await read_traces(feedsieve_settings, "first")
        await eventually(lambda: "dead" in cli("dead-letters", "list", "--json", variables=feedsieve_variables).stdout)
    with running([*command, "--stages", "pre-scoring,scorer,visibility"], feedsieve_variables, tmp_path / "part.log"):
        released_client(["send", request(*posts, post(7, in_reply_to_tweet_id=6), request_id="on its way", user_id=10)])
        async with open_session(feedsieve_settings) as session:
            await wait_for(session, "visible", "on its way")

    (tmp_path / "settings.toml").write_text("[profiles.later]")
    variables = feedsieve_variables | {"FEEDSIEVE_CONFIG": str(tmp_path / "settings.toml")}
    with WorkerProcess(variables, tmp_path / "today.log"):
        feed = await client.request(request(*posts, is_bottom_request=True))
        assert (ids(feed), feed["degraded"]) == ([5, 6], [])
        assert "its author, 102, is blocked" in explain("first", 2, await read_traces(feedsieve_settings, "first"))
        assert "1 replayed" in cli("dead-letters", "replay", "--include-old", variables=variables).stdout
        wanted = {"dead": [4], "on its way": [1, 2, 4, 5, 6]}
        async with contextlib.aclosing(client.feeds(from_start=True)) as feeds:
            while wanted:
                if (feed := await anext(feeds))["request_id"] in wanted:
                    assert ids(feed) == wanted.pop(feed["request_id"])


async def test_workers_are_replaced_one_by_one_and_then_rebalance_incrementally(
    release, client, feedsieve_settings, feedsieve_variables, tmp_path
):
    operator, sent = Operator(feedsieve_variables), []

    def all_groups_have(members, assignor):
        groups = map(operator.group, ("pre-scoring", "conversation", "labels"))
        return all((len(group.members), group.partition_assignor) == (members, assignor) for group in groups)

    async def are_served():
        bodies = [request(1) for _ in range(12)]
        sent.extend(body["request_id"].encode() for body in bodies)
        return list(map(ids, await asyncio.gather(*map(client.request, bodies)))) == [[1]] * len(bodies)

    with running([release / "venv/bin/feedsieve", "worker"], feedsieve_variables, tmp_path / "old.log") as released:
        released.wait_until(lambda: "ready: running" in released.output())
        with WorkerProcess(feedsieve_variables, tmp_path / "a.log"), WorkerProcess(feedsieve_variables, tmp_path / "b"):
            await eventually(lambda: all_groups_have(3, "roundrobin"))
            assert await are_served()
            assert released.stop() == 0
            assert await are_served()
            await eventually(lambda: all_groups_have(2, "cooperative-sticky"))
            assert await are_served()
    async with open_session(feedsieve_settings) as session:
        assert {record.key for record in await records(session, "feeds")} == set(sent)
