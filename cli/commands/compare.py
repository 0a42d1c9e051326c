"""feedsieve compare"""

import asyncio
import sys
from collections.abc import Callable
from pathlib import Path

import click

from feedsieve.cli.comparison_view import doubts_in, show_comparison
from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.options import CONFIG_FILE, INPUT_FILE, TIME, check_period, json_option, load_quietly
from feedsieve.cli.output import ProgressCounter, complain
from feedsieve.cli.request_files import read_requests
from feedsieve.cli.running import FileRun
from feedsieve.config import Settings
from feedsieve.schemas.codec import to_json_line
from feedsieve.streams.comparison.changes import by_request, changes_between, with_every_decision
from feedsieve.streams.comparison.report import Report
from feedsieve.streams.pipeline.in_memory import Result
from feedsieve.streams.timing import now_ms

_MAX_REQUESTS = 1000


@click.command("compare")
@click.argument("file", type=INPUT_FILE, required=False)
@click.option("--config", "configs", type=CONFIG_FILE, multiple=True, metavar="TOML", help="Give it twice: A, then B.")
@click.option("--live", is_flag=True, help="Replay requests from the candidates topic, on the real tables.")
@click.option("--since", type=TIME, help="With --live: an age (90s, 10m, 1h) or an ISO time, in UTC.")
@click.option("--until", type=TIME, help="The same. By default, now.")
@click.option(
    "--max-requests",
    type=click.IntRange(1),
    metavar="N",
    help=f"With --live: replay only the period's newest N; {_MAX_REQUESTS:,} by default.",
)
@json_option
@click.option(
    "--by",
    type=click.Choice(["cause", "request"]),
    help="With --json: one report by cause, the default with --live, or a line for each request.",
)
def command(
    file: str | None,
    configs: tuple[Path, ...],
    live: bool,
    since: int | None,
    until: int | None,
    max_requests: int | None,
    as_json: bool,
    by: str | None,
) -> None:
    """Show what a change of settings does to requests, by cause.

    Runs FILE, as `filter` does, under settings A and B. An empty file stands for the defaults.
    With --live it replays real requests instead. It reads the Kafka and Redis that A names, and writes nothing.
    """
    if len(configs) != 2:
        raise click.UsageError("give --config twice: the settings before, and the settings after")
    if live == (file is not None):
        raise click.UsageError("give either FILE or --live")
    if live and since is None:
        raise click.UsageError("--live needs --since, such as --since 10m")
    if not live and (since, until, max_requests) != (None, None, None):
        raise click.UsageError("--since, --until and --max-requests are only for --live")
    if by == "request" and not as_json:
        raise click.UsageError("--by request needs --json")

    a, b = map(load_quietly, configs)
    report, progress = Report(a, b), ProgressCounter("requests compared")
    is_by_request = as_json and (by == "request" if by else not live)

    def add(before: Result, after: Result) -> None:
        changes = list(changes_between(before, after))
        if is_by_request:
            print(to_json_line(by_request(before, after, changes)), flush=True)
        else:
            report.add(before, after, changes)
        progress.advance()

    period, bad_count = None, 0
    if since is not None:
        from feedsieve.streams.comparison.live import LiveReplay  # a file need not wait for Kafka's clients to load

        check_period(since, until)
        replay = LiveReplay(a, b, report)
        asyncio.run(replay.run(since, until, max_requests or _MAX_REQUESTS, add))
        period = replay.period
    elif file and (bad_count := _run_file(file, a, b, add)) and not is_by_request:
        report.notes.append(f"what is left out is named on standard error: {bad_count:,} in all")

    record = report.as_record() | {"period": period}
    if is_by_request:
        for line in doubts_in(record):
            complain(line)
    elif as_json:
        print(to_json_line(record))
    else:
        show_comparison(record, *map(str, configs))
    sys.exit(1 if bad_count or report.has_left_out else 0)


def _run_file(file: str, a: Settings, b: Settings, add: Callable[[Result, Result], None]) -> int:
    """Returns how many of its requests were bad, or failed."""
    source = InputFile(file, a.limits)
    with FileRun(source, {"A": with_every_decision(a), "B": with_every_decision(b)}) as run:
        for place, request in read_requests(source):
            request["requested_at_ms"] = request["requested_at_ms"] or now_ms()  # one clock for both
            if results := run.results(place, request):
                add(*results)
    return source.bad_count
