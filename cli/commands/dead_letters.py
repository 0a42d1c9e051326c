"""feedsieve dead-letters"""

import asyncio
import base64
import functools
import sys
from collections.abc import Callable
from typing import Any

import click

from feedsieve.cli.options import TIME, json_option, settings_option
from feedsieve.cli.output import clock, complain, print_table, say
from feedsieve.config import Settings
from feedsieve.schemas.codec import to_json_line
from feedsieve.schemas.model.records import DeadLetter
from feedsieve.streams.agents.stage_list import STAGES
from feedsieve.streams.kafka.publisher import RefusedError
from feedsieve.streams.kafka.replay import Selection, destination_of, letters_to_replay, read_letters, replay, run_of
from feedsieve.streams.kafka.session import open_session

_PREVIEW_BYTES = 600


def _selecting(function: Callable[..., None]) -> Callable[..., None]:
    @click.argument("ids", nargs=-1, metavar="[ID]...")
    @click.option("--stage", type=click.Choice(STAGES), metavar="NAME", help="Only those of this stage.")
    @click.option("--filter", "filter_name", metavar="NAME", help="Only those of this filter.")
    @click.option("--since", type=TIME, help="An age (30m, 2h, 1d) or an ISO time, in UTC.")
    @click.option("--until", type=TIME, help="The same.")
    @settings_option
    @functools.wraps(function)
    def with_selection(
        ids: tuple[str, ...],
        stage: str | None,
        filter_name: str | None,
        since: int | None,
        until: int | None,
        **rest: Any,
    ) -> None:
        function(Selection(ids, stage, filter_name, since or 0, until), **rest)

    return with_selection


@click.group("dead-letters")
def command() -> None:
    """Look at failures, and send them again.

    An ID is a dead letter's id, as `list` shows it, or a request id.
    """


@command.command("list")
@_selecting
@json_option
def list_letters(selection: Selection, settings: Settings, as_json: bool) -> None:
    """List dead letters, oldest first."""
    letters = asyncio.run(_read(settings, selection, with_originals=False))
    if as_json:
        for letter_id, letter in letters:
            print(to_json_line({"id": letter_id, **{k: v for k, v in letter.items() if k != "original"}}))
    elif letters:
        print_table(
            ["id", "failed at (UTC)", "stage", "kind", "request", "error"],
            (
                (
                    letter_id,
                    clock(letter["failed_at_ms"]),
                    letter["stage"],
                    letter["kind"],
                    (letter["request_id"] or "")[:36],
                    ": ".join(filter(None, [letter["filter"], letter["error"][:200]])),
                )
                for letter_id, letter in letters
            ),
        )
    else:
        say("No dead letters.")


@command.command()
@_selecting
@json_option
@click.option("--original", is_flag=True, help="Write only the failed message's bytes, to a file or a pipe.")
def show(selection: Selection, settings: Settings, as_json: bool, original: bool) -> None:
    """Show dead letters whole."""
    letters = asyncio.run(_read(settings, selection, with_originals=True))
    if not letters:
        complain("no dead letter matches")
        sys.exit(1)
    if original and (len(letters) > 1 or sys.stdout.isatty()):
        raise click.UsageError("--original needs exactly one dead letter, and output to a file or a pipe")
    for letter_id, letter in letters:
        body, fields = letter["original"] or b"", {k: v for k, v in letter.items() if k != "original"}
        if original:
            sys.stdout.buffer.write(body)
        elif as_json:
            print(to_json_line({"id": letter_id, **fields, "original_base64": base64.b64encode(body).decode()}))
        else:
            fields |= {"failed_at_ms": f"{letter['failed_at_ms']} ({clock(letter['failed_at_ms'])} UTC)"}
            preview = f"{len(body):,} bytes: {body[:_PREVIEW_BYTES]!r}" if body else "none"
            print_table(["id", letter_id], [*fields.items(), ("original", preview)])
            say()


@command.command("replay")
@_selecting
@click.option("--dry-run", is_flag=True, help="Say what would be sent, and send nothing.")
@click.option("--include-degraded", is_flag=True, help="Also requests that already got a degraded feed.")
@click.option("--include-old", is_flag=True, help="Also requests over an hour old, whose block lists may be stale.")
def replay_letters(selection: Selection, settings: Settings, dry_run: bool, **include: bool) -> None:
    """Send the original bytes again, to the stage that failed.

    Each replay raises the request's attempt by one, up to worker.max_attempts.
    """
    if asyncio.run(_replay(settings, selection, dry_run, include)):
        sys.exit(1)


async def _read(settings: Settings, selection: Selection, with_originals: bool) -> list[tuple[str, DeadLetter]]:
    async with open_session(settings) as session:
        letters = [
            (letter_id, letter if with_originals else letter | {"original": None})
            async for letter_id, letter in read_letters(session, selection)
        ]
    return sorted(letters, key=lambda entry: entry[1]["failed_at_ms"])


async def _replay(settings: Settings, selection: Selection, dry_run: bool, include: dict[str, bool]) -> int:
    """Returns how many Kafka refused."""
    sent, skipped, refused = set[object](), 0, 0
    async with open_session(settings) as session:
        async for letter_id, letter, own_reason in letters_to_replay(session, selection, **include):
            name = f"{letter_id} ({letter['request_id'] or letter['stage']})"
            source = run_of(letter)
            reason = "an earlier letter covers it" if source in sent else own_reason
            if reason:
                say(f"skipped {name}: {reason}")
                skipped += 1
                continue
            try:
                if not dry_run:
                    await replay(session, letter)
            except RefusedError as error:
                complain(f"{name}: {error}")
                refused += 1
                continue
            sent.add(source)
            _, topic = destination_of(letter, settings)
            say(f"{'would send' if dry_run else 'sent'} {name} to {topic} as attempt {letter['attempt'] + 1}")
    say(f"{len(sent)} {'would be replayed' if dry_run else 'replayed'}, {skipped} skipped.", "bold")
    return refused
