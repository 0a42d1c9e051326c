"""feedsieve export"""

import asyncio
import sys

import click

from feedsieve.cli.options import ID, TIME, check_period, settings_option
from feedsieve.cli.output import complain
from feedsieve.config import Settings, SettingsError
from feedsieve.schemas import Id
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.model.ids import as_id
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_lines import as_row, row_as_line
from feedsieve.streams.kafka.period import Message, MissingTopicError, open_period
from feedsieve.streams.kafka.repeats import Repeats
from feedsieve.streams.kafka.topics import TOPICS, full_name


@click.command("export")
@click.argument("topic", type=click.Choice(["decisions", "feeds", "candidates"]))
@click.option("--since", type=TIME, required=True, help="An age (90s, 10m, 1h, 2d) or an ISO time, in UTC.")
@click.option("--until", type=TIME, help="The same. By default, now.")
@click.option("--viewer", type=ID, help="Only the records of this viewer.")
@settings_option
def command(topic: str, since: int, until: int | None, viewer: Id | None, settings: Settings) -> None:
    """Print a topic's records as JSON Lines, and exit.

    It joins no consumer group and writes nothing. A decision or a feed that was delivered twice is printed once.
    `filter`, `compare` and `send` take the exported candidates.
    """
    check_period(since, until)
    export, is_off = _Export(settings, topic, viewer), topic == "decisions" and not settings.decisions.enabled
    try:
        asyncio.run(export.run(since, until))
    except MissingTopicError:
        if not is_off:
            raise
        raise SettingsError(
            f"decisions are off, and there is no topic {full_name(settings, topic)}; "
            "set decisions.enabled = true and restart the workers"
        ) from None
    if is_off:
        complain("decisions are off in these settings (decisions.enabled), and workers that have them record none")
    sys.exit(1 if export.bad_count else 0)


class _Export:
    def __init__(self, settings: Settings, topic: str, viewer: Id | None) -> None:
        self.bad_count = 0
        self._settings = settings
        self._topic = topic
        self._kind = TOPICS[topic].kind
        self._viewer = viewer
        self._repeats = Repeats()

    async def run(self, since_ms: int, until_ms: int | None) -> None:
        line_of, count = self._request_line if self._kind == "request" else self._line, 0
        name, output = full_name(self._settings, self._topic), sys.stdout.buffer
        async with open_period(self._settings, self._topic, since_ms, until_ms) as period:
            if is_cut := await period.reader.may_lack_the_oldest():
                complain(f"Kafka's retention has deleted older records of {name}, so the period's start may be missing")
            async for line in period.read(lambda message: line_of(period.codec, message), self._reject):
                if line:
                    output.write(line)
                    count += 1
            output.flush()
            if not is_cut and await period.reader.may_lack_the_oldest():
                complain(f"Kafka's retention deleted records of {name} during the export, so some may be missing")
        if self._repeats.count:
            complain(f"records that came twice and are printed once: {self._repeats.count:,}")
        if not count and not self.bad_count:
            complain(f"{name} has no record {'' if self._viewer is None else 'of that viewer '}in that period")

    def _line(self, codec: Codec, message: Message) -> bytes | None:
        record = codec.decode_stored(self._kind, message.value, in_columns=False)
        if self._viewer not in (None, as_id(record["user_id"])):
            return None
        if self._repeats.is_repeat(record["user_id"], record["request_id"], record["attempt"]):
            return None
        row = as_row(self._kind, record)
        # DuckDB reads a column that is null in a file's first lines as null throughout, and so would lose a new arm.
        row["profile"] = row["profile"] or ""
        return row_as_line(row)

    def _request_line(self, codec: Codec, message: Message) -> bytes | None:
        scanned = codec.scan_request(message.value, from_producer=True)  # refuses what a worker would
        if self._viewer not in (None, scanned.record["user_id"]):
            return None
        row = as_row("request", codec.request_document(message.value))
        row["requested_at_ms"] = row["requested_at_ms"] or message.time_ms
        del row["progress"]  # a worker ignores a producer's
        if len(line := row_as_line(row)) > self._settings.limits.message_bytes:
            # With their nulls, thousands of candidates are more than `filter` and `send` take.
            line = row_as_line(row | {"candidates": list(map(_without_nulls, row["candidates"]))})
        return line

    def _reject(self, place: str, problem: str) -> None:
        self.bad_count += 1
        complain(f"{place}: {problem}")


def _without_nulls(record: Record) -> Record:
    return {name: value for name, value in record.items() if value is not None}
