"""Runs `feedsieve import`, and `filter` on what it printed."""

import asyncio
import json

from click.testing import CliRunner

from feedsieve.cli.main import main
from feedsieve.sandbox import InMemoryPipeline
from feedsieve.schemas.wire.json_records import record_from_json
from tests.support import json_lines, settings_with


def lines(documents):
    return "".join(json.dumps(one) + "\r\n" for one in documents).encode()


def run_import(folder, *options, posts=None, viewer=None, **variables):
    arguments = ["import", *options]
    for name, flag, documents in (("posts", [], posts), ("viewer", ["--viewer"], viewer)):
        if documents is not None:
            (folder / name).write_bytes(lines(documents))
            arguments += [*flag, str(folder / name)]
    return CliRunner().invoke(main, arguments, env=variables, catch_exceptions=False)


def saved_as(folder, name, content):
    """Writes text or bytes as they are, and anything else as JSON."""
    data = content if isinstance(content, str | bytes) else json.dumps(content)
    (folder / name).write_bytes(data.encode() if isinstance(data, str) else data)
    return str(folder / name)


def by_id(result):
    return {one["tweet_id"]: one for request in json_lines(result.stdout) for one in request["candidates"]}


def served(result, only=None, settings=None, **features):
    """The feed's ids, each with its warning."""
    (request,) = json_lines(result.stdout)
    request["user_features"] |= features
    request["candidates"] = [one for one in request["candidates"] if not only or one["tweet_id"] in only]
    feed = asyncio.run(InMemoryPipeline(settings or settings_with()).process(record_from_json("request", request))).feed
    return {str(one["tweet_id"]): one["warning"] for one in feed["posts"]}
