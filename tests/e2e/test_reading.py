"""The routes and commands that read the tables, beside a worker."""

import json
import signal
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote, urlencode

import jsonschema
import pytest
from aiohttp import ClientSession
from click.testing import CliRunner

from feedsieve.cli.main import main
from feedsieve.config import load_settings
from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.processes import free_ports
from feedsieve.sandbox.redis_cluster import RedisNode
from feedsieve.streams.client import Client
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.redis.connection import Redis
from feedsieve.streams.tables.redis_tables import RedisTables
from feedsieve.streams.timing import now_ms
from feedsieve.streams.why import read_traces
from tests.shards.support import store_everything
from tests.support import cli, eventually, own_topics, post, request
from tests.tables import update_relations
from tests.web import call, get, posted

TOKEN = {"Authorization": "Bearer secret"}
SETTINGS = """
api = { enabled = true, token = "secret" }
viewers.enabled = true
relations.enabled = true
posts.enabled = true
decisions.enabled = true
kafka.retention_hours.decisions = 48
profiles.strict.visibility.policy = "strict.toml"
"""


@pytest.fixture(scope="module")
def worker_variables(tmp_path_factory):
    folder = tmp_path_factory.mktemp("settings")
    (folder / "feedsieve.toml").write_text(SETTINGS)
    (folder / "strict.toml").write_text('unknown = "drop"\n[labels]\nspam = "drop"')
    return {"FEEDSIEVE_CONFIG": str(folder / "feedsieve.toml")}


@pytest.fixture
def write(worker):
    return lambda path, body: posted(worker, path, body, headers=TOKEN)


@pytest.fixture
def read(worker):
    """Each answer is held to the OpenAPI document."""
    paths = json.loads(get(f"{worker.url}/v1/openapi.json", **TOKEN)[1])["paths"]

    async def read(path, row_id="", **query):
        address = path.replace("{id}", quote(row_id, safe=""))
        status, answer = await call(worker, "GET", f"{address}?{urlencode(query)}", headers=TOKEN)
        assert status == 200, answer
        (content,) = paths[f"/v1/{path}"]["get"]["responses"]["200"]["content"].values()
        jsonschema.validate(answer, content["schema"])
        return answer

    return read


@pytest.fixture
def run(feedsieve_variables):
    """A command runs in a thread, which is much quicker than a process."""

    def run(*arguments, **variables):
        with ThreadPoolExecutor(1) as pool:
            environment = feedsieve_variables | variables
            result = pool.submit(CliRunner().invoke, main, list(map(str, arguments)), env=environment).result()
        assert (result.exit_code, result.stderr) == (0, ""), result.exception
        return result.stdout

    return run


def columns(rows, *names):
    return sorted(tuple(row[name] for name in names) for row in rows)


async def test_an_app_lists_blocks_from_both_tables(worker, read, write, viewer):
    me, later = f"at://did:plc:{viewer}/a&b", now_ms() + 10**7
    block = {"user_id": me, "kind": "blocks", "event_time_ms": 1000}
    others = [{"target": 2, "active": False}, {"target": 3, "expires_at_ms": later - 10**8}]
    others += [{"kind": "mutes_word", "target": "007: x"}, {"user_id": 6, "target": me}]
    await write("relations", [block | one for one in ({"target": "at://a/b", "expires_at_ms": later}, *others)])
    await call(worker, "PUT", f"viewers/{quote(me, safe='')}", {"blocked_user_ids": [2**60]}, headers=TOKEN)

    same = {"kind": "blocks", "status": "in_force"}
    assert await read("relations", user_id=me, kind="blocks") == {
        "relations": [
            same | {"target": "at://a/b", "event_time_ms": 1000, "expires_at_ms": later, "source": "relations"},
            same | {"target": str(2**60), "event_time_ms": None, "expires_at_ms": None, "source": "viewers"},
        ],
        "cursor": None,
        "stale": [],
    }
    assert columns((await read("relations", user_id=me, all="true"))["relations"], "target", "status") == [
        *(("007: x", "in_force"), (str(2**60), "in_force")),
        *(("2", "undone"), ("3", "expired"), ("at://a/b", "in_force")),
    ]
    assert columns((await read("relations", user_id=me, kind="blocked_by"))["relations"], "target") == [("6",)]


async def test_a_long_list_comes_in_pages_and_hides_no_block_from_inspect(read, run, tables, viewer):
    await update_relations(tables, viewer, "follows", range(1, 2501))
    targets, cursor, calls = [], "", 0
    while cursor is not None:
        answer, calls = await read("relations", user_id=viewer, cursor=cursor), calls + 1
        targets, cursor = targets + [int(row["target"]) for row in answer["relations"]], answer["cursor"]
    assert sorted(targets) == list(range(1, 2501)) and calls > 1
    await update_relations(tables, viewer, "blocks", [7])
    text = run("inspect", "viewer", viewer)
    assert "kind=blocks  target=7  status=in_force" in text and "and 2,480 more of the kind follows" in text


async def test_labels_come_from_both_tables_and_inspect_adds_the_policy(read, write, run, viewer):
    one = f"at://did:plc:{viewer}/app.bsky.feed.post/1"
    label = {"target": "post", "target_id": one}
    names = [{"label": "nsfw"}, {"label": "withheld:de"}, {"label": "hate", "active": False}]
    await write("labels", [label | name for name in (*names, {"label": "odd", "target": "author"})])
    await write("posts", {"tweet_id": one, "author_id": 5, "text": "red\x1b alert", "labels": ["spam"]})
    answer = await read("labels", target="post", target_id=one)
    in_force = [("nsfw", "labels"), ("spam", "posts"), ("withheld:de", "labels")]
    assert (columns(answer["labels"], "label", "source"), answer["stale"]) == (in_force, [])
    assert ("hate", "undone") in columns((await read("labels", **label, all="true"))["labels"], "label", "status")
    assert columns((await read("labels", target="author", target_id=one))["labels"], "label") == [("odd",)]

    text = run("inspect", "post", one)
    for line in (
        "label=hate  status=undone",
        'author_id=5  text="red\\u001b alert"',
        "nsfw: in network drop/warn/allow for sensitive_media hide/warn/show; out of network drop. "
        "In the profile strict: drop everywhere (the policy does not name it)\n",
        "spam: drop everywhere\n",
        "withheld:de: drop in DE, and allow elsewhere\n",
    ):
        assert line in text
    assert "may be missing" not in text
    author = json.loads(run("inspect", "author", one, "--json"))
    assert columns(author["held"]["author_labels"]["rows"], "label") == [("odd",)]
    assert [(one["profile"], one["timeline_home"]["warn"]) for one in author["policy"]] == [
        (None, "allow"),
        ("strict", "drop"),
    ]


async def test_an_export_and_an_erasure_say_what_becomes_of_decisions(
    worker, read, write, run, feedsieve_settings, viewer
):
    me = f"at://{viewer}/export"
    blocks = [{"user_id": user, "kind": "blocks", "target": target} for user, target in ((me, 102), (77, me))]
    await write("relations", blocks)
    feed = await write("feed", request(1, 2, user_id=me))
    await read_traces(feedsieve_settings, feed["request_id"])

    export = await read("viewers/{id}/export", me)
    (traced,) = export["held"]["traces"]["rows"]
    assert (export["id"], export["stale"], traced["served_ids"]) == (me, [], ["1"])
    assert columns(traced["removals"], "reason", "tweet_ids") == [("its author, 102, is blocked", ["2"])]
    assert "after 48 hours" in export["not_included"]["decisions"]
    inspected = json.loads(run("inspect", "viewer", me, "--json"))
    assert columns(inspected["held"].pop("blocked_by")["rows"], "target") == [("77",)]
    assert (inspected["held"], inspected["stale"]) == (export["held"], [])

    async with ClientSession(headers=TOKEN) as http:
        async with http.delete(f"{worker.url}/v1/viewers/{quote(me, safe='')}") as answer:
            assert (answer.status, answer.headers["Feedsieve-Decisions-Kept-Hours"]) == (204, "48")
        async with http.delete(f"{worker.url}/v1/posts/{viewer}") as answer:
            assert (answer.status, "Feedsieve-Decisions-Kept-Hours" in answer.headers) == (204, False)
    held = (await read("viewers/{id}/export", me))["held"]
    assert [name for name in held if held[name]["rows"]] == ["erasure"]
    text = run("inspect", "viewer", me, FEEDSIEVE_VIEWERS_ENABLED="false")
    assert "erasure: 1 row\n" in text
    assert f"  decisions: {export['not_included']['decisions']}" in text
    assert "The viewer was erased at 20" in run("why", "--viewer", me, 2)


async def test_why_tells_each_fate_of_a_viewers_post_or_what_it_searched(write, run, feedsieve_settings, viewer):
    async def feed(request_id, *posts, **fields):
        await write("feed", request(*posts, user_id=viewer, request_id=request_id, **fields))
        await read_traces(feedsieve_settings, request_id)

    assert f"There is no trace of any request of viewer {viewer}." in run("why", "--viewer", viewer, 1)
    await feed("z-first", post(1), post(2))
    await feed("scrolled", post(1), cursor="")
    await write("relations", {"user_id": viewer, "kind": "blocks", "target": 101})
    await feed("a-second", post(1))
    await feed("third", post(2))
    head, second, _, first, *rest = run("why", "--viewer", viewer, 1, "--author", 101).splitlines()
    assert head.startswith(f"Post 1 is in 3 of 4 traced requests of viewer {viewer}, ")
    assert second.endswith("request a-second: Post 1 was removed by author_socialgraph: its author, 101, is blocked.")
    assert first.endswith("request z-first: Post 1 was served, in place 1 of the feed.")
    assert "  The viewer blocks its author, 101." in rest
    assert any("was served by request z-first" in line for line in rest)
    assert any("was served on a scroll's page" in line for line in rest)
    (served,) = (line for line in run("why", "--viewer", viewer, 2).splitlines() if "served by request" in line)
    assert "by request third of " in served and served.endswith(", and by 1 earlier request.")

    other = f"at://{viewer}/post"
    await write("posts", {"tweet_id": other, "author_id": viewer + 1, "text": "hi", "other_texts": ["Green tea!"]})
    await write("labels", {"target": "author", "target_id": viewer + 1, "label": "spam"})
    await write("impressions", {"user_id": viewer, "tweet_ids": [other]})
    words = [{"user_id": viewer, "kind": "mutes_word", "target": word} for word in ("coffee", "green tea")]
    await write("relations", [*words, {"user_id": viewer + 1, "kind": "blocks", "target": viewer}])
    text = run("why", "--viewer", viewer, other, FEEDSIEVE_TRACES_SAMPLE_RATE="0.25")
    for line in (
        f"Post {other} is in none of 4 traced requests of viewer {viewer}, ",
        "Only 25 % of requests are traced",
        "Traces are kept for 60 minutes",
        "`feedsieve export decisions` reaches back 48 hours",
        f"Its author, {viewer + 1}, has the label spam: drop everywhere.",
        f"The viewer is blocked by its author, {viewer + 1}.",
        'matches their muted word "green tea"',
        "The viewer has probably seen it",
    ):
        assert line in text
    assert "coffee" not in text and "was erased" not in text


def test_a_replay_says_that_it_lacks_the_requests_over_http(worker, run, worker_variables):
    file = worker_variables["FEEDSIEVE_CONFIG"]
    arguments = ("compare", "--live", "--since", "1s", "--json", "--config", file, "--config", file)
    for enabled, count in (("true", 1), ("false", 0)):
        notes = json.loads(run(*arguments, FEEDSIEVE_API_ENABLED=enabled))["notes"]
        assert sum("over HTTP" in note for note in notes) == count


async def test_a_bad_call_is_told_its_cause(worker):
    for method, path, status, error in (
        ("GET", "labels?target_id=1", 400, "target is required"),
        ("GET", "labels?target=user&target_id=1", 400, "target: unknown value 'user'"),
        ("GET", "labels?target=post&target_id=1&cursor=", 400, "unknown parameter 'cursor'"),
        ("GET", "relations?user_id=", 400, "user_id is required"),
        ("GET", "relations?user_id=" + "x" * 513, 400, "user_id: a string id"),
        ("GET", "relations?user_id=1&kind=block", 400, "did you mean 'blocks'"),
        ("GET", "relations?user_id=1&kinds=blocks", 400, "did you mean 'kind'"),
        ("GET", "relations?user_id=1&kind=blocks&kind=mutes", 400, "kind: give it once"),
        ("GET", "relations?user_id=1&all=yes", 400, "all: unknown value"),
        ("GET", "relations?user_id=1&cursor=abc", 400, "cursor: it is not from an answer"),
        ("GET", "viewers/1/export?kind=blocks", 400, "unknown parameter 'kind'"),
        ("DELETE", "viewers/1/export", 405, "takes GET"),
    ):
        answer = await call(worker, method, path, headers=TOKEN)
        assert answer[0] == status and error in answer[1]["error"], (path, answer)
    for path in ("labels?target=post&target_id=1", "relations?user_id=1", "viewers/1/export"):
        assert (await call(worker, "GET", path))[0] == 401


@pytest.mark.tier("test-all")
async def test_a_table_that_is_behind_lost_or_off_never_passes_for_empty(feedsieve_services, tmp_path):
    async def labels():
        return await call(api, "GET", "labels?target=post&target_id=1")

    async def says(status, text):
        answer = await labels()
        return answer[0] == status and text in str(answer[1])

    variables = feedsieve_services.variables() | own_topics() | {"FEEDSIEVE_TABLES_MAX_LAG_SECONDS": "1"}
    settings = load_settings(environ=variables)
    assert "its topic is missing" in cli("inspect", "post", 1, variables=variables).stdout
    async with Client(settings) as client, Redis(settings) as redis:
        with WorkerProcess(variables, tmp_path / "first"):
            await client.send_label({"target": "post", "target_id": 2, "label": "spam"})
            await eventually(lambda: redis.one("EXISTS", f"{redis.prefix}labels:post:2"))
        with WorkerProcess(variables | {"FEEDSIEVE_API_ENABLED": "true"}, tmp_path / "api", ["conversation"]) as api:
            assert await labels() == (200, {"labels": [], "stale": []})
            status, answer = await call(api, "GET", "relations?user_id=1")
            assert (status, answer["error"][:26]) == (400, "relations.enabled is false")
            assert "decisions" not in (await call(api, "GET", "viewers/1/export"))[1]["not_included"]

            await client.send_label({"target": "post", "target_id": 1, "label": "spam"})
            await eventually(lambda: says(200, "'state': 'behind'"))
            assert "the labels table is over 1 s behind" in cli("inspect", "post", 1, variables=variables).stdout
            await redis.one("DEL", f"{redis.prefix}offsets:labels")
            assert await says(503, "the labels table lacks rows")
            assert (await call(api, "GET", "viewers/1/export"))[0] == 503
            stale = json.loads(cli("inspect", "post", 1, "--json", variables=variables).stdout)["stale"]
            assert columns(stale, "table", "state") == [("labels", "lacks_rows")]


@pytest.mark.tier("test-all")
async def test_inspect_needs_only_redis_and_writes_nothing(tmp_path):
    server = RedisNode(tmp_path)
    try:
        server.start()
        kafka = {"BOOTSTRAP_SERVERS": f"127.0.0.1:{free_ports(1)[0]}", "TIMEOUT_SECONDS": "0.5"}
        variables = {f"FEEDSIEVE_KAFKA_{name}": value for name, value in kafka.items()}
        variables["FEEDSIEVE_REDIS_URL"] = server.url
        settings = load_settings(environ=variables)
        async with Redis(settings) as redis:
            await store_everything(RedisTables(redis, settings, build_codec(settings)), 4)
        server.ask("ACL", "SETUSER", "default", "-@write", "-info")
        for arguments in (("inspect", "viewer", 4), ("why", "--viewer", 4, 7)):
            result = cli(*arguments, variables=variables)
            assert (result.returncode, result.stderr) == (0, "")
            assert "it is not known whether the labels table is behind, since Kafka at 127.0.0.1" in result.stdout
        assert "kind=follows  target=9" in cli("inspect", "viewer", 4, variables=variables).stdout
    finally:
        server.stop(signal.SIGKILL)
    assert cli("inspect", "viewer", 4, variables=variables).returncode == 3
