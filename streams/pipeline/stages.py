"""The four stages of the main line. Each reads a message, runs its steps and returns what to publish."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Collection
from typing import Literal

from feedsieve.config import Settings
from feedsieve.filters.engine.causes import causes_of
from feedsieve.filters.engine.context import Carried, Context
from feedsieve.filters.engine.failures import Failure, failure_from
from feedsieve.filters.engine.runner import run_steps
from feedsieve.filters.facts.candidates import Candidates
from feedsieve.filters.order import Order
from feedsieve.filters.refill import run_in_rounds
from feedsieve.schemas import BadInputError, Feed
from feedsieve.schemas.codec import Codec, to_json_line
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.cursors import place_of
from feedsieve.schemas.model.errors import unknown_name
from feedsieve.schemas.model.records import Cause, Checked, CheckedPost, Record
from feedsieve.schemas.wire.versions import without_later_fields
from feedsieve.streams.pipeline.by_id import LaterReadings
from feedsieve.streams.pipeline.decisions import Decisions
from feedsieve.streams.pipeline.feed import feed_of, version_for_stored_ids
from feedsieve.streams.pipeline.hops import Handover, HopKind, add_lists
from feedsieve.streams.pipeline.lookups import RequestLookups, Sources
from feedsieve.streams.pipeline.messages import (
    MAIN_LINE,
    SCORER,
    Incoming,
    Outcome,
    ScorerFailedError,
)
from feedsieve.streams.pipeline.opened import Opened
from feedsieve.streams.pipeline.own_scorer import build_scorer, scores_by
from feedsieve.streams.pipeline.progress import context_in
from feedsieve.streams.pipeline.rulebooks import Rulebooks
from feedsieve.streams.tables.base import Tables

Stage = Callable[[Incoming], Awaitable[Outcome]]

# A producer's own time usually says well enough when a request was sent, and then nothing need be carried.
_SENDING_MS = 1000


class Stages:
    def __init__(self, settings: Settings, codec: Codec, tables: Tables) -> None:
        self.rulebooks = Rulebooks(settings)
        self.sources = Sources(settings, tables)
        stages = (self.pre_scoring, self.scorer, self.visibility, self.conversation)
        self.by_name: dict[str, Stage] = dict(zip(MAIN_LINE, stages, strict=True))
        self._settings = settings
        self._codec = codec
        self._by_id = LaterReadings(settings)
        self._decisions = Decisions(settings, codec)
        self._scorer = build_scorer(settings)
        self._opened = Opened()
        self._opening = asyncio.Lock()

    @property
    def about(self) -> dict[str, str]:
        return self.rulebooks.current.about

    async def open(self, names: Collection[str] = MAIN_LINE) -> None:
        """Enters those of the user's classes in these stages that are async context managers, unless that is done."""
        async with self._opening, contextlib.AsyncExitStack() as on_failure:
            await self.rulebooks.open(names)
            on_failure.push_async_callback(self.rulebooks.aclose)
            await self._opened.add([("scorer", self._scorer)] if SCORER in names else [])
            on_failure.pop_all()

    async def close(self) -> None:
        self._opening = asyncio.Lock()
        async with contextlib.aclosing(self.sources), contextlib.aclosing(self.rulebooks):
            await self._opened.keep_only(())

    def queries_in(self, names: Collection[str]) -> set[type]:
        """The kinds of query whose replies the hydrators of these stages rely on."""
        by_id = self._by_id.hydrator if not set(MAIN_LINE).isdisjoint(names) else None
        return self.rulebooks.current.queries_in(names) | set(by_id.reads() if by_id else ())

    async def pre_scoring(self, message: Incoming) -> Outcome:
        context, order = await self._start(message, is_check=False)
        context.carried.gets_decision = self._decisions.is_sampled(context.request)
        posts, count = context.candidates.posts, len(context.scanned.batch)
        kept, reports = await run_steps(order.pre_scoring, context, posts, count)
        self._by_id.carry_baseline(context, kept)
        self._decisions.note(context, reports, kept)
        return Outcome(context, Handover(self._codec, "request", context, kept), kept, reports)

    async def check(self, message: Incoming) -> tuple[Checked, dict[str, Failure]]:
        """Whether the viewer may see each candidate, and the filters that failed. It writes nothing."""
        context, order = await self._start(message, is_check=True)
        sent = context.scanned.batch
        causes, failures = await causes_of(order.check, context, context.candidates.posts, len(sent))
        posts: list[CheckedPost] = [
            {"tweet_id": tweet_id, "action": _strictest(own), "causes": own}
            for tweet_id, own in zip(sent.ids_as_spelt("tweet_id"), causes, strict=True)
        ]
        return {"posts": posts, "degraded": context.degraded}, failures

    async def _start(self, message: Incoming, is_check: bool) -> tuple[Context, Order]:
        """Reads a producer's request, pins its settings, and fills it in."""
        scanned = self._codec.scan_request(message.value, from_producer=True)
        if not scanned.record["requested_at_ms"]:
            scanned.set("requested_at_ms", message.timestamp_ms)
        request = message.request = scanned.request()
        rulebook = self.rulebooks.current
        request.profile = rulebook.profile_for(request)
        order = rulebook.orders[request.profile]
        if request.flags:
            for name in request.flags.keys() - rulebook.about.keys():
                raise BadInputError(f"flags: {unknown_name('filter', name, rulebook.about)}")
        if is_check:
            request.cursor = None
        elif request.cursor:
            place_of(request)  # refuses one that is not ours
        carried = Carried(call=message.call, settings=rulebook.digest, profile=request.profile or "")
        if not 0 <= message.timestamp_ms - request.requested_at_ms <= _SENDING_MS:
            carried.sent_at_ms = request.sent_at_ms = message.timestamp_ms
        if self._settings.has_stand_in:
            carried.tried_at_ms = message.timestamp_ms

        about_viewer = order.viewer_queries(request, order.check if is_check else order.pre_scoring)
        lookups = RequestLookups(self.sources, request, about_viewer)
        told = message.attempt, message.traceparent, carried
        context = Context(lookups, request, scanned, Candidates(scanned.batch), True, *told, [], [], [])
        for hydrator in order.hydrators:
            if hydrator.applies_to(request):
                await hydrator.hydrate(context, context.candidates.posts)
        return context, order

    async def scorer(self, message: Incoming) -> Outcome:
        # A baseline score depends on no text, and on a string id only to find a stored post.
        context, posts = await self._arrive("request", message, bool(self._scorer) or self._settings.posts.enabled)
        scores, failure = None, None
        if self._scorer:
            posts = await self._by_id.fill_in_to_score(context, posts)
            try:
                seconds = self._settings.scoring.timeout_seconds
                scores = await scores_by(self._scorer, context.request, posts.as_batch(), seconds)
            except Exception as error:
                if self._settings.scoring.on_error == "fail":
                    raise ScorerFailedError(failure_from("stage_failed", error)) from None
                failure = failure_from("filter_failed", error)
                context.degraded.append(SCORER)
        if scores is None:
            scores = await self._by_id.baseline(context, posts)
        # Otherwise its context is unchanged, and the request can go on as it came.
        if message.handover or SCORER in context.degraded or context.carried.revisions is not None:
            return Outcome(context, Handover(self._codec, "scored", context, posts, scores), posts, failure=failure)
        return Outcome(context, self._codec.encode("scored", {"request": message.value, "scores": scores}), posts)

    async def visibility(self, message: Incoming) -> Outcome:
        context, posts = await self._arrive("scored", message)
        order = await self.rulebooks.order_for(context)
        if order.selection.order == "newest":  # a post by id has no time until it is filled in
            posts = await self._by_id.fill_in(context, posts)
        context, kept, reports = await run_in_rounds(order, context, order.rank(context, posts), self._by_id.fill_in)
        self._decisions.note(context, reports)
        return Outcome(context, Handover(self._codec, "visible", context, kept), kept, reports)

    async def conversation(self, message: Incoming) -> Outcome:
        context, posts = await self._arrive("visible", message)
        posts = await self._by_id.fill_in(context, posts)
        page, reports = await run_steps((await self.rulebooks.order_for(context)).conversation, context, posts)
        self._decisions.note(context, reports)
        version = max(context.scanned.version, version_for_stored_ids(context, page))
        feed = feed_of(context, page)
        value = self._feed_message(feed, self._settings.kafka.feeds_version or version)
        return Outcome(context, value, page, reports, feed, decision=self._decisions.message(context, page))

    def _feed_message(self, feed: Feed, version: int) -> bytes:
        if self._settings.kafka.feeds_format == "json":
            return to_json_line(without_later_fields("feed", feed, version)).encode()
        return self._codec.encode_in("feed", feed, version)

    async def _arrive(self, kind: HopKind, message: Incoming, thorough: bool = True) -> tuple[Context, Columns]:
        """The context that the stage before has left, and the posts that it has kept."""
        if handover := message.handover:
            request = message.request = handover.context.request
            if handover.scores is not None:
                handover.posts.set_scores(handover.scores)
            message.attempt, message.traceparent = handover.context.attempt, handover.context.traceparent
            return handover.context.fork(RequestLookups(self.sources, request)), handover.posts

        record: Record = {"request": message.value} if kind == "request" else self._codec.decode(kind, message.value)
        scanned = self._codec.scan_request(record["request"], from_producer=False, thorough=thorough)
        request = message.request = scanned.request()
        context = context_in(scanned, request, self._codec, RequestLookups(self.sources, request))
        # An outside scorer need not copy headers, so they also travel inside the request.
        message.attempt = context.attempt = max(context.attempt, message.attempt)
        message.traceparent, message.call = context.traceparent, context.carried.call
        if thorough:
            context.candidates.fill_in_authors()
        add_lists(context, record.get("scores"), record.get("warnings"))  # last, so that a letter can name the request
        if message.on_arrival:
            await message.on_arrival(context)
        return context, scanned.batch


def _strictest(causes: list[Cause]) -> Literal["show", "warn", "hide"]:
    return "hide" if any(one["action"] == "hide" for one in causes) else "warn" if causes else "show"
