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
    return {"FEEDSIEVE_API_ENABLED": "true", "FEEDSIEVE_RELATIONS_ENABLED": "true"}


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


def test_a_tap_on_block_changes_the_web_apps_next_page(worker, tmp_path):
    def shown(page):
        return re.findall(r"<b>(\w+)</b> <span>Post (\d+)", page.text)

    (port,) = free_ports(1)
    flask = ["-m", "flask", "--app", EXAMPLES / "web_app.py", "run", "--port", port]
    with serving(flask, port, tmp_path, WORKER_URL=worker.url) as url:
        first = requests.get(url)
        assert shown(first) == [("ana", "0"), ("bob", "1"), ("cem", "2"), ("ana", "3")]
        bobs_button, more = re.findall(r'action="(.*?)"', first.text)[1], re.search(r'href="(.*?)"', first.text)[1]
        assert shown(requests.post(url + bobs_button, {"cursor": ""})) == [
            ("ana", "0"),
            ("cem", "2"),
            ("ana", "3"),
            ("cem", "5"),
        ]
        assert shown(requests.get(url + more)) == [("cem", "5"), ("ana", "6"), ("cem", "8"), ("ana", "9")]


def test_the_example_filter_asks_a_store_and_the_example_scorer_ranks(feedsieve_services):
    settings = tomllib.loads((EXAMPLES / "own_lookups.toml").read_text())
    settings["filters"]["not_sold_out"] |= {"options": {"url": feedsieve_services.redis_url}, "timeout_seconds": 30}
    with Redis.from_url(feedsieve_services.redis_url) as store:
        store.sadd("sold-out", "3")
    counts = [{"clicks": 30, "reports": 1}, {"clicks": 11}, {"clicks": 99}]
    result = pipeline_with(**settings).run(request(*(post(n, attributes=one) for n, one in enumerate(counts, 1))))
    assert (ids(result.feed), result.errors) == ([2, 1], {})
