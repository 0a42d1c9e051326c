"""The Bluesky feed generator and the web app, run as a user runs them, and the example of one's own lookups."""

import contextlib
import os
import re
import socket
import sys
import tomllib

import pytest
import requests
from atproto import Client as Bluesky
from atproto import DidDocument
from atproto.exceptions import BadRequestError
from redis import Redis

from feedsieve.sandbox.processes import Process, free_ports
from tests.importing import lines
from tests.support import EXAMPLES, ids, pipeline_with, post, request

FEED = "at://did:plc:owner/app.bsky.feed.generator/sieved"
POSTS = "app.bsky.feed.post"


@pytest.fixture(scope="module")
def worker_variables():
    return {"FEEDSIEVE_CONFIG": str(EXAMPLES / "web_app.toml")}


@contextlib.contextmanager
def serving(arguments, port, folder, **variables):
    def is_listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    process = Process("the example", [sys.executable, *map(str, arguments)], folder / "log", os.environ | variables)
    process.launch()
    try:
        process.wait_until(is_listening)
        yield f"http://127.0.0.1:{port}"
    finally:
        process.stop()


def event(number, record, key=None, operation="create"):
    record = record and {"createdAt": "2026-07-04T14:00:00Z", **record}
    commit = {"operation": operation, "collection": record["$type"] if record else POSTS, "rkey": f"k{key or number}"}
    return {"did": "did:plc:ana", "time_us": 1_783_175_888_000_000 + number, "commit": commit | {"record": record}}


def uri(number):
    return f"at://did:plc:ana/{POSTS}/k{number}"


@pytest.mark.parametrize("name", ["bluesky_feed.py", "web_app.py"])
def test_each_is_under_80_lines(name):
    assert len((EXAMPLES / name).read_text().splitlines()) < 80


def test_the_atproto_client_pages_the_feed_generator_to_its_end(worker, tmp_path):
    repost = {"$type": "app.bsky.feed.repost", "subject": {"uri": uri(2)}, "createdAt": "2026-07-04T14:30:00Z"}
    capture = [event(n, {"$type": POSTS, "text": f"post {n}"}) for n in range(1, 26)]
    capture += [event(30, None, key=5, operation="delete"), event(31, repost)]
    (tmp_path / "capture.jsonl").write_bytes(lines(capture) + b'{"did": "cut of')
    (port,) = free_ports(1)
    example = [EXAMPLES / "bluesky_feed.py", tmp_path / "capture.jsonl", port, worker.url]
    with serving(example, port, tmp_path, FEED_HOST="sieve.example", FEED_PUBLISHER="did:plc:owner") as url:
        feeds, pages, cursor = Bluesky(url).app.bsky.feed, [], None
        assert [one.uri for one in feeds.describe_feed_generator().feeds] == [FEED]
        document = DidDocument.from_dict(requests.get(f"{url}/.well-known/did.json").json())
        assert document.id == feeds.describe_feed_generator().did == "did:web:sieve.example"
        assert document.get_feed_gen_endpoint() == "https://sieve.example"
        while cursor or not pages:
            page = feeds.get_feed_skeleton({"feed": FEED, "limit": 10, "cursor": cursor})
            pages.append([item.post for item in page.feed])
            cursor = page.cursor
        with pytest.raises(BadRequestError, match="cursor"):
            feeds.get_feed_skeleton({"feed": FEED, "cursor": "forged"})
    assert list(map(len, pages)) == [10, 10, 4]
    assert {one for page in pages for one in page} == {uri(n) for n in range(1, 26) if n != 5}


def test_a_block_and_a_choice_change_every_page_of_the_web_app(worker, tmp_path):
    def get(path):
        (response := requests.get(url + path)).raise_for_status()
        return response.text

    def texts(path):
        return re.findall(r"<span>(.*?)</span>", get(path))

    def choose(**form):
        return requests.post(f"{url}/settings", form).text

    (port,), hidden = free_ports(1), "This post is hidden."
    flask = ["-m", "flask", "--app", EXAMPLES / "web_app.py", "run", "--port", port]
    with serving(flask, port, tmp_path, WORKER_URL=worker.url) as url:
        first = get("/")
        assert re.findall(r"<span>Post (\d+)", first) == ["0", "1", "2", "3"]
        (ana, bob, *_), more = re.findall(r'href="/profile/(.*?)"', first), re.search(r'"(/\?cursor=.*?)"', first)[1]
        thread = re.findall(r'href="(/thread/.*?)"', get(f"/profile/{ana}"))[-1]
        question, *replies = texts(thread)
        assert (replies, "label:nsfw" in get(thread)) == (["Me", "Then I am too", "My sketch from last week"], True)

        requests.post(f"{url}/block/{bob}")
        assert texts("/") == ["Post 0", "Post 2", "Post 3", "Post 5"]
        assert texts(more) == ["Post 5", "Post 6", "Post 8", "Post 9"]
        assert texts(thread) == [question, hidden, hidden, replies[-1]]
        assert set(texts(f"/profile/{bob}")) == {hidden}
        assert "<b>bob</b>" in get("/settings")

        assert "<b>bob</b>" not in requests.post(f"{url}/unblock/{bob}").text
        assert re.search(
            r"life drawing</textarea>.*selected>hide", choose(muted="life drawing\n", nsfw="hide"), re.DOTALL
        )
        assert texts(thread) == [hidden, *replies[:2], hidden]
        choose(muted="", nsfw="show")
        assert (texts(thread), "label:nsfw" in get(thread)) == ([question, *replies], False)
        assert requests.get(f"{url}/thread/none").status_code == 404


def test_the_example_filter_asks_a_store_and_the_example_scorer_ranks(feedsieve_services):
    settings = tomllib.loads((EXAMPLES / "own_lookups.toml").read_text())
    settings["filters"]["not_sold_out"] |= {"options": {"url": feedsieve_services.redis_url}, "timeout_seconds": 30}
    with Redis.from_url(feedsieve_services.redis_url) as store:
        store.sadd("sold-out", "3")
    counts = [{"clicks": 30, "reports": 1}, {"clicks": 11}, {"clicks": 99}]
    result = pipeline_with(**settings).run(request(*(post(n, attributes=one) for n, one in enumerate(counts, 1))))
    assert (ids(result.feed), result.errors) == ([2, 1], {})
