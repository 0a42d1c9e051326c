"""Answers "why did this person see, or not see, this post?" from their traces, and from the tables as they are now."""

from collections.abc import AsyncIterator
from typing import NamedTuple

import numpy as np

from feedsieve.cli.held_view import counted, show_stale, spell_time, spell_verdicts, verdicts_on
from feedsieve.cli.output import say
from feedsieve.config import Settings
from feedsieve.filters.mutes.matcher import match_groups
from feedsieve.schemas import Id, id_hash
from feedsieve.schemas.model.ids import as_id
from feedsieve.schemas.model.records import Record
from feedsieve.streams.inspection import open_tables
from feedsieve.streams.tables.common.reading import Asked, Subject
from feedsieve.streams.tables.reader import TableReader, holdings_of, is_read
from feedsieve.streams.tables.relations.related import BLOCKED_BY, WORDS
from feedsieve.streams.tables.traces.store import TraceTable
from feedsieve.streams.why import explain, fates, is_complete

_POSTS = {
    "retweeted_tweet_id": "its original",
    "quoted_tweet_id": "the quoted post",
    "in_reply_to_tweet_id": "its parent",
}
_ACCOUNTS = {
    "author_id": "its author",
    "retweeted_user_id": "the reposted author",
    "quoted_user_id": "the quoted author",
    "in_reply_to_user_id": "its parent's author",
}
_VERBS = {"subscribes": "subscribes to", BLOCKED_BY: "is blocked by"}


class _Traced(NamedTuple):
    time_ms: int
    request_id: str
    is_complete: bool
    answer: str | None  # if the post was in it


async def tell_why(settings: Settings, viewer: Id, tweet_id: Id, author: Id | None) -> None:
    async with open_tables(settings) as reader:
        table: TraceTable = reader.tables.traces
        requests = sorted([one async for one in _traced(table, viewer, tweet_id)], key=lambda one: -one.time_ms)
        _tell_fates(requests, viewer, tweet_id)
        for row in await _rows(reader, "viewer", "erasure", viewer):
            say(f"The viewer was erased at {spell_time(row['erased_at_ms'])}, with their traces and relations.")
        if not any(one.answer for one in requests):
            await _tell_what_may_be_hidden(table, settings)
        say()
        say("What the tables hold now, which may not be what they held then:", "bold")
        async for line in _bearing(reader, settings, viewer, tweet_id, author):
            say(f"  {line}")
        show_stale(reader.stale)


async def _traced(table: TraceTable, viewer: Id, tweet_id: Id) -> AsyncIterator[_Traced]:
    async for traces in table.each_of_viewer(viewer):
        request_id, is_in = traces[0]["request_id"], any(fate["tweet_id"] == tweet_id for fate in fates(traces))
        answer = explain(request_id, tweet_id, traces) if is_in else None
        yield _Traced(max(trace["traced_at_ms"] for trace in traces), request_id, is_complete(traces), answer)


def _tell_fates(requests: list[_Traced], viewer: Id, tweet_id: Id) -> None:
    if not requests:
        say(f"There is no trace of any request of viewer {viewer}.")
        return
    found = [one for one in requests if one.answer]
    newest, oldest = spell_time(requests[0].time_ms), spell_time(requests[-1].time_ms)
    span = f"at {newest}" if newest == oldest else f"from {oldest} to {newest}"
    share = f"{len(found):,}" if found else "none"
    say(f"Post {tweet_id} is in {share} of {counted(len(requests), 'traced request')} of viewer {viewer}, {span}.")
    for one in found:
        say(f"  {spell_time(one.time_ms)}, request {one.request_id}: {one.answer}")
    if partial := sum(not (one.answer or one.is_complete) for one in requests):
        say(f"It may yet have been in {counted(partial, 'request')} traced only in part: on the way, or dead letters.")
    elif not found:
        say("It was not among their candidates, so no filter removed it there.")


async def _tell_what_may_be_hidden(table: TraceTable, settings: Settings) -> None:
    limits = settings.traces
    if not limits.sample_rate:
        say("Tracing is off: traces.sample_rate is 0.")
    elif limits.sample_rate < 1:
        say(
            f"Only {100 * limits.sample_rate:g} % of requests are traced (traces.sample_rate), so it may be in another."
        )
    say(
        f"Traces are kept for {limits.max_age_minutes:g} minutes, or less once they fill {limits.max_megabytes:g} MB, "
        "and an erasure removes them."
    )
    if latest := await table.recent(1):
        newest = spell_time(max(trace["traced_at_ms"] for trace in latest[0]))
        say(f"The latest trace of any viewer is from {newest}; later requests may still wait for the traces stage.")
    elif limits.sample_rate:
        say("Redis has no trace of any viewer; check that the traces stage is running.")
    if settings.decisions.enabled:
        hours, share = settings.kafka.retention_hours.decisions, 100 * settings.decisions.sample_rate
        say(f"`feedsieve export decisions` reaches back {hours:g} hours, for {share:g} % of viewers.")


async def _bearing(
    reader: TableReader, settings: Settings, viewer: Id, tweet_id: Id, author: Id | None
) -> AsyncIterator[str]:
    post: Record = {}
    if is_read("posts", settings):
        post = next(iter(await _rows(reader, "post", "post", tweet_id)), {})
        yield f"The post is {post['status']}." if post else "The post is not in the posts table."
    post = ({"author_id": author} if author else {}) | post
    posts = {tweet_id: "the post"} | _named(post, _POSTS)
    accounts = _named(post, _ACCOUNTS)

    for target, named in (("post", posts), ("author", accounts)):
        for target_id, role in named.items():
            labels = {row["label"]: None async for row in reader.all_listed("labels", Asked(target_id, target))}
            for label in labels:
                verdict = spell_verdicts(verdicts_on(label, settings))
                yield f"{role.capitalize()}, {target_id}, has the label {label}: {verdict}."
            if not labels:
                yield f"{role.capitalize()}, {target_id}, has no label."
    if "author_id" not in post:
        yield "Its author is not known here; give --author ID to see their labels, and any block or mute."
    async for line in _relations(reader, settings, viewer, accounts, post):
        yield line

    if await reader.tables.seen.probably_has(viewer, tweet_id):
        yield "The viewer has probably seen it: it is in their Bloom filter of impressions."
    else:
        yield "No impression of it is stored for the viewer."
    served = await _rows(reader, "viewer", "served", viewer)
    if pages := [page for page in served if str(id_hash(tweet_id)) in page["tweet_ids"]]:
        when = spell_time(pages[0]["requested_at_ms"])
        earlier = f", and by {counted(len(pages) - 1, 'earlier request')}" if pages[1:] else ""
        yield f"It, or a repost of it, was served by request {pages[0]['request_id']} of {when}{earlier}."
    for page in await _rows(reader, "viewer", "scrolls", viewer):
        if str(id_hash(tweet_id)) in page["tweet_ids"]:
            yield f"It was served on a scroll's page of {spell_time(page['requested_at_ms'])}."


async def _relations(
    reader: TableReader, settings: Settings, viewer: Id, accounts: dict[Id, str], post: Record
) -> AsyncIterator[str]:
    if not (is_read("relations", settings) or is_read("viewers", settings)):
        yield "Blocks, mutes and follows come only in the requests, since neither relations nor viewers is enabled."
        return
    ties, words = dict[Id, dict[str, None]](), []
    for kind in (None, BLOCKED_BY) if accounts else (WORDS,):
        async for row in reader.all_listed("relations", Asked(viewer, kind)):
            if row["kind"] == WORDS:
                words.append(row["target"])
            elif (target := as_id(row["target"])) in accounts:
                ties.setdefault(target, {})[_VERBS.get(row["kind"]) or row["kind"]] = None
    for account, role in accounts.items():
        yield f"The viewer {' and '.join(ties.get(account, ['has no stored relation with']))} {role}, {account}."
    texts = [text for text in (post.get("text"), post.get("quoted_text"), *post.get("other_texts", ())) if text]
    if words and texts:
        for word in _matching(words, texts):
            yield f'Its stored text matches their muted word "{word}".'
    elif words:
        yield f"The viewer has {counted(len(words), 'muted word')}, and the post's text is not known here."


def _matching(words: list[str], texts: list[str]) -> list[str]:
    """One word for each text that has any."""
    encoded = [text.encode() for text in texts]
    sizes = np.array([len(text) for text in encoded], np.int64)
    spans = (sizes.cumsum() - sizes) << 32 | sizes
    ((_, found),) = match_groups([words], b"".join(encoded), spans)
    return list({words[index]: None for index in found.tolist()})


def _named(post: Record, roles: dict[str, str]) -> dict[Id, str]:
    """An id that has two roles goes by the first."""
    named: dict[Id, str] = {}
    for field, role in roles.items():
        if one := as_id(post.get(field, 0)):
            named.setdefault(one, role)
    return named


async def _rows(reader: TableReader, subject: Subject, name: str, row_id: Id) -> list[Record]:
    ((table, holding),) = (one for one in holdings_of(subject) if one[1].name == name)
    return [row async for rows in reader.held(table, holding, row_id) for row in rows]
