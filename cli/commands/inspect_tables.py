"""feedsieve inspect"""

import asyncio
import sys
from collections import Counter, defaultdict

import click

from feedsieve.cli.held_view import counted, show_row, show_stale, spell_verdicts, verdicts_on
from feedsieve.cli.options import ID, json_option, settings_option
from feedsieve.cli.output import say
from feedsieve.config import Settings
from feedsieve.schemas import Id
from feedsieve.schemas.model.records import Record
from feedsieve.streams.inspection import open_tables
from feedsieve.streams.tables.common.reading import Asked, Holding, Subject
from feedsieve.streams.tables.export import PERSON, document_of, not_included
from feedsieve.streams.tables.reader import TableReader, holdings_of, is_read

_MOST_ROWS = 20


@click.command("inspect")
@click.argument("subject", type=click.Choice(["viewer", "post", "author"]))
@click.argument("row_id", metavar="ID", type=ID)
@json_option
@settings_option
def command(subject: Subject, row_id: Id, as_json: bool, settings: Settings) -> None:
    """Show all that the tables hold on a viewer, a post or an author.

    A viewer is also shown as an author. Each label comes with what the policy makes of it. Long
    lists are cut short, except with --json.

    It reads Redis, needs no worker, and writes nothing. It asks Kafka whether the tables are behind,
    and says so if they are, or if that is unknown.
    """
    asyncio.run(_inspect(subject, row_id, as_json, settings))


async def _inspect(subject: Subject, row_id: Id, as_json: bool, settings: Settings) -> None:
    holdings = holdings_of(*PERSON) if subject == "viewer" else holdings_of(subject)
    async with open_tables(settings) as reader:
        rows = reader.all_listed("labels", Asked(row_id, "post" if subject == "post" else "author"))
        verdicts = {row["label"]: verdicts_on(row["label"], settings) async for row in rows}
        if as_json:
            policy = [verdict for of_label in verdicts.values() for verdict in of_label]
            async for piece in document_of(reader, holdings, row_id, policy=policy):
                sys.stdout.write(piece)
            print(flush=True)
            return
        say(f"{subject.title()} {row_id}", "bold")
        for table, holding in holdings:
            await _show_holding(reader, table, holding, row_id, settings)
        if verdicts:
            say()
            say("What the policy makes of the labels in force", "bold")
        for label, of_label in verdicts.items():
            say(f"  {label}: {spell_verdicts(of_label)}")
        if subject == "viewer":
            say()
            say("Stored elsewhere, and not erased with the viewer", "bold")
            for name, about in not_included(settings).items():
                if name != "blocked_by":  # which is shown above
                    say(f"  {name}: {about}")
        if reader.stale:
            say()
        show_stale(reader.stale)


async def _show_holding(reader: TableReader, table: str, holding: Holding, row_id: Id, settings: Settings) -> None:
    # By kind, or many follows would hide a few blocks.
    first, counts = defaultdict[str, list[Record]](list), Counter[str]()
    async for rows in reader.held(table, holding, row_id):
        for row in rows:
            counts[kind := row.get("kind", "")] += 1
            if counts[kind] <= _MOST_ROWS:
                first[kind].append(row)
    count = counts.total()
    holds = is_read(table, settings) or holding.name == "erasure"  # an erasure holds whichever tables are on
    unread = "" if holds else f" (with these settings no feed reads the {table} table)"
    say()
    say(f"{holding.name}: {counted(count, 'row') if count else 'none'}{unread}", "bold")
    if count:
        say(f"  {holding.about}", "dim")
    for kind in sorted(first):
        for row in first[kind]:
            show_row(row)
        if more := counts[kind] - len(first[kind]):
            say(f"  and {more:,} more{kind and f' of the kind {kind}'}, which --json prints")
