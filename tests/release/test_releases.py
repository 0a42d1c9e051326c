"""Programs and data of each release, against today's worker."""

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
from tests.support import cli, eventually, ids, post, request, with_ids_renamed

CALLS = """
import asyncio, json, sys
from feedsieve.streams.client import Client

async def main():
    async with Client() as client:
        while line := await asyncio.to_thread(sys.stdin.readline):
            calls = json.loads(line)
            print(json.dumps([await getattr(client, method)(*arguments) for method, *arguments in calls]), flush=True)

asyncio.run(main())
"""


@pytest.fixture
def feedsieve_variables(feedsieve_variables, release):
    relations = {"FEEDSIEVE_RELATIONS_ENABLED": "true"} if release.format >= 2 else {}
    return feedsieve_variables | relations | {"FEEDSIEVE_VIEWERS_ENABLED": "true", "FEEDSIEVE_WEB_PORT": "0"}


def page_of(limit, cursor):
    """A request in version 2. The parent of 3 is too old to reach scoring, so only a note says who wrote it."""
    posts = [post(1), post(2), post(3, in_reply_to_tweet_id=8), *map(post, range(4, 8)), post(8, created_at_ms=0)]
    return with_ids_renamed(request(*posts, limit=limit, cursor=cursor), lambda number, _: f"id:{number}")


@pytest.fixture
def released_client(release, feedsieve_variables):
    """Makes calls, each a method's name and its arguments, and gives their results."""
    options = {"env": os.environ | feedsieve_variables, "cwd": release.folder, "text": True}

    def call(*calls):
        print(json.dumps(calls), file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with subprocess.Popen(
        [release.python, "-c", CALLS], stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options
    ) as process:
        yield call
        process.kill()


@contextlib.contextmanager
def running(command, variables, log):
    process = Process(log.stem, list(map(str, command)), log, os.environ | variables)
    process.launch()
    try:
        yield process
    finally:
        process.stop()


def test_the_release_is_not_todays_package(release):
    program = "import feedsieve.schemas as package; print(package.__file__); import feedsieve.schemas.wire"
    done = subprocess.run([release.python, "-c", program], cwd=release.folder, capture_output=True, text=True)
    assert done.stdout.startswith(str(release.folder))
    assert "No module named 'feedsieve.schemas.wire'" in done.stderr


async def test_its_client_and_its_scorer_work_with_todays_worker(
    release, released_client, client, feedsieve_variables, tmp_path
):
    variables, scorer = (
        feedsieve_variables | {"FEEDSIEVE_SCORER": "external"},
        release.folder / "examples/outside_scorer.py",
    )
    # What is stored for the viewer needs version 2, and still must not reach a reader of version 1.
    rules = [{"name": "ferries", "words": ["ferry"], "action": "warn"}]
    await client.put_viewer(7, {"muted_user_ids": ["did:plc:x"], "rules": rules})
    with WorkerProcess(variables, tmp_path / "worker.log"):
        for python in (release.python, sys.executable):
            with running([python, scorer], variables, tmp_path / "scorer.log"):

                def posts():
                    (feed,) = released_client(["request", sample_request(os.urandom(4).hex())])
                    return [(one["tweet_id"], one["score"], one["warning"]) for one in feed["posts"]]

                await eventually(lambda: posts() == [(1, 22.0, "ferries"), (2**53 + 1, 13.0, None)], 60)
                if release.format >= 2:
                    (first,) = released_client(["request", page_of(4, "")])
                    (last,) = released_client(["request", page_of(4, first["cursor"])])
                    assert (sorted(ids(first) + ids(last)), last["cursor"]) == ([f"id:{n}" for n in range(1, 8)], None)


async def test_todays_worker_goes_on_from_what_the_released_one_stored(
    release, released_client, client, feedsieve_settings, feedsieve_variables, tmp_path
):
    command, posts = release.worker(), [1, 2, 3, 4, 5, 6]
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

    with running(release.worker(), feedsieve_variables, tmp_path / "old.log") as released:
        released.wait_until(lambda: "ready: running" in released.output())
        with WorkerProcess(feedsieve_variables, tmp_path / "a.log"), WorkerProcess(feedsieve_variables, tmp_path / "b"):
            # Release 0.1 knows only the one assignor.
            await eventually(lambda: all_groups_have(3, "roundrobin" if release.format == 1 else "cooperative-sticky"))
            assert await are_served()
            assert released.stop() == 0
            assert await are_served()
            await eventually(lambda: all_groups_have(2, "cooperative-sticky"))
            assert await are_served()
    async with open_session(feedsieve_settings) as session:
        assert {record.key for record in await records(session, "feeds")} == set(sent)


@pytest.mark.parametrize("release", ["19a86ff"], indirect=True)
async def test_a_scroll_goes_on_while_stage_after_stage_is_upgraded(
    release, released_client, client, feedsieve_variables, tmp_path
):
    """Each side reads the other's notes, cursors and tables."""
    variables, pages, cursor = feedsieve_variables, [], ""
    released_client(
        ["send_relation", {"user_id": "id:102", "kind": "blocks", "target": "id:9"}],
        ["send_label", {"target": "author", "target_id": "id:108", "label": "spam"}],
        ["put_viewer", "id:9", {"rules": [{"name": "five", "words": ["5"], "action": "warn"}]}],
    )

    async def tables_are_read():
        feed = await client.request(page_of(9, None))
        return len(feed["posts"]) == 5 and any(one["warning"] for one in feed["posts"]) and not feed["degraded"]

    first, rest = ["pre-scoring", "labels", "viewers", "relations"], ["scorer", "visibility", "conversation"]
    for number, (old, new) in enumerate([(first, rest), (rest, first)]):
        with (
            running(release.worker("--stages", ",".join(old)), variables, tmp_path / f"old{number}.log"),
            WorkerProcess(variables, tmp_path / f"new{number}.log", new),
        ):
            await eventually(tables_are_read)
            feed = await client.request(page_of(2 + number, cursor))
        pages.append([(one["tweet_id"], one["warning"]) for one in feed["posts"]])
        cursor = feed["cursor"]
    assert pages == [[("id:1", None), ("id:4", None)], [("id:5", "five"), ("id:6", None), ("id:7", None)]]
