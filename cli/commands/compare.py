"""feedsieve compare"""

import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import click

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.options import CONFIG_FILE, file_argument, json_option
from feedsieve.cli.output import ProgressCounter, print_table, say
from feedsieve.cli.request_files import read_requests
from feedsieve.cli.running import FileRun
from feedsieve.config import load_settings
from feedsieve.schemas import Id
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.model.records import Record
from feedsieve.streams.pipeline.in_memory import Result
from feedsieve.streams.timing import now_ms

_SERVED = "served"


@click.command("compare")
@file_argument
@click.option("--config", "configs", type=CONFIG_FILE, multiple=True, metavar="TOML", help="Give it twice: A, then B.")
@json_option
def command(file: str, configs: tuple[Path, ...], as_json: bool) -> None:
    """Show what a change of settings does to saved requests.

    Runs FILE, as `filter` does, under settings A and B. An empty file stands for the defaults.
    With --json it prints, for each request, both feeds' ids and every post whose fate changed.
    """
    if len(configs) != 2:
        raise click.UsageError("give --config twice: the settings before, and the settings after")
    settings = [load_settings(path) for path in configs]
    source, summary, progress = InputFile(file, settings[0].limits), _Summary(), ProgressCounter("requests compared")
    with FileRun(source, dict(zip("AB", settings, strict=True))) as run:
        for place, request in read_requests(source):
            request["requested_at_ms"] = request["requested_at_ms"] or now_ms()  # one clock for both
            if not (results := run.results(place, request)):
                continue
            a, b = results
            changes = list(_changes(a, b))
            summary.add(a, b, changes)
            if as_json:
                feeds = {f"{side}_tweet_ids": _feed_ids(result) for side, result in (("a", a), ("b", b))}
                print(to_json_line({"request_id": request["request_id"], **feeds, "changes": changes}), flush=True)
            progress.advance()
    if not as_json:
        say(f"A is {configs[0]}, B is {configs[1]}. {summary.changed_feeds} of {progress.count} feeds change.", "bold")
        summary.show()
    sys.exit(1 if source.bad_count else 0)


def _feed_ids(result: Result) -> list[Id]:
    return [post["tweet_id"] for post in result.feed["posts"]]


def _fates(result: Result) -> dict[Id, tuple[str, str]]:
    """Of an id's copies, the one that got furthest counts."""
    fates = {removed["tweet_id"]: (removed["filter"], removed["reason"]) for removed in result.removed}
    return fates | {
        post["tweet_id"]: (f"{_SERVED} with a warning" if post["warning"] else _SERVED, post["warning"] or "")
        for post in result.feed["posts"]
    }


def _changes(a: Result, b: Result) -> Iterator[Record]:
    before, after = _fates(a), _fates(b)
    for tweet_id, (fate, reason) in before.items():
        if after[tweet_id][0] != fate:
            yield {"tweet_id": tweet_id, "a": fate, "b": after[tweet_id][0], "reason": after[tweet_id][1] or reason}


class _Summary:
    def __init__(self) -> None:
        self.changed_feeds = 0
        self._removed: dict[str, list[int]] = {}
        self._moves: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], str] = {}

    def add(self, a: Result, b: Result, changes: list[Record]) -> None:
        self.changed_feeds += a.feed["posts"] != b.feed["posts"]
        for side, result in enumerate((a, b)):
            for count in result.feed["funnel"]:
                self._removed.setdefault(count["filter"], [0, 0])[side] += count["removed"]
        for change in changes:
            move = change["a"], change["b"]
            self._moves[move] += 1
            self._examples.setdefault(move, f"{a.feed['request_id']}, post {change['tweet_id']}: {change['reason']}")

    def show(self) -> None:
        say()
        print_table(
            ["filter", ">removed in A", ">removed in B", ">change"],
            ((name, a, b, f"{b - a:+}" if a != b else "") for name, (a, b) in self._removed.items()),
        )
        if self._moves:
            say()
            print_table(
                ["in A", "in B", ">posts", "for example"],
                ((*move, count, self._examples[move]) for move, count in self._moves.most_common()),
            )
