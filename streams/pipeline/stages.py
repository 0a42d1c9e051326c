"""The four stages of the main line. Each reads a message, runs its steps and returns what to publish."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Collection, Iterator

from feedsieve.config import Settings, SettingsError
from feedsieve.config.notices import idle_settings
from feedsieve.filters.engine.context import Carried, Context
from feedsieve.filters.engine.failures import failure_from
from feedsieve.filters.engine.plugins import UsersFilter
from feedsieve.filters.engine.runner import run_steps
from feedsieve.filters.engine.steps import Step
from feedsieve.filters.facts.candidates import Candidates
from feedsieve.filters.order import Order, build_order
from feedsieve.filters.refill import run_in_rounds
from feedsieve.schemas import BadInputError, Feed, Request
from feedsieve.schemas.codec import Codec, to_json_line
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.cursors import place_of
from feedsieve.schemas.model.errors import unknown_name
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.versions import without_later_fields
from feedsieve.streams.pipeline.by_id import LaterReadings
from feedsieve.streams.pipeline.feed import feed_of, version_for_stored_ids
from feedsieve.streams.pipeline.hops import Handover, HopKind, add_lists
from feedsieve.streams.pipeline.lookups import RequestLookups, Sources
from feedsieve.streams.pipeline.messages import (
    CONVERSATION,
    MAIN_LINE,
    PRE_SCORING,
    SCORER,
    VISIBILITY,
    Incoming,
    Outcome,
    ScorerFailedError,
)
from feedsieve.streams.pipeline.own_scorer import build_scorer, scores_by
from feedsieve.streams.pipeline.progress import context_in
from feedsieve.streams.tables.base import Tables

log = logging.getLogger("feedsieve.settings")

Stage = Callable[[Incoming], Awaitable[Outcome]]

# A producer's own time usually says well enough when a request was sent, and then nothing need be carried.
_SENDING_MS = 1000


class Stages:
    def __init__(self, settings: Settings, codec: Codec, tables: Tables) -> None:
        self._orders = {profile: build_order(settings, rules) for profile, rules in settings.rules.items()}
        self.sources = Sources(settings, tables)
        stages = (self.pre_scoring, self.scorer, self.visibility, self.conversation)
        self.by_name: dict[str, Stage] = dict(zip(MAIN_LINE, stages, strict=True))
        self._settings = settings
        self._codec = codec
        by_stage = zip(
            *((one.pre_scoring, one.visibility, one.conversation) for one in self._orders.values()), strict=True
        )
        self.about: dict[str, str] = {}  # each filter in a line, by its name, in their order
        for step in (step for of_stage in by_stage for steps in of_stage for step in steps):
            self.about.setdefault(step.name, step.about)
        self._by_id = LaterReadings(settings)
        self._scorer = build_scorer(settings)
        self._opened: contextlib.AsyncExitStack | None = None
        self._opening = asyncio.Lock()
        for notice in idle_settings(settings):
            log.warning("%s", notice)

    async def open(self, names: Collection[str] = MAIN_LINE) -> None:
        """Enters those of the user's classes in these stages that are async context managers, unless that is done."""
        async with self._opening, contextlib.AsyncExitStack() as stack:
            if self._opened:
                return
            for setting, one in self._users_own(names):
                if isinstance(one, contextlib.AbstractAsyncContextManager):
                    try:
                        await stack.enter_async_context(one)
                    except Exception as error:
                        raise SettingsError(f"{setting}: cannot open it: {type(error).__name__}: {error}") from None
            self._opened = stack.pop_all()

    async def close(self) -> None:
        opened, self._opened, self._opening = self._opened, None, asyncio.Lock()
        async with contextlib.aclosing(self.sources):
            if opened:
                await opened.aclose()

    def queries_in(self, names: Collection[str]) -> set[type]:
        """The kinds of query whose replies the hydrators of these stages rely on."""
        hydrators = [step.hydrator for order in self._orders.values() for step in _steps_in(order, names)]
        hydrators += [one for order in self._orders.values() for one in order.hydrators if PRE_SCORING in names]
        hydrators += [self._by_id.hydrator for name in names if name in MAIN_LINE]
        return {query for one in hydrators if one for query in one.reads()}

    def _users_own(self, names: Collection[str]) -> Iterator[tuple[str, object]]:
        for order in self._orders.values():
            own = {one.name: one.work for one in _steps_in(order, names) if isinstance(one.work, UsersFilter)}
            yield from ((f"filters.{name}", work.own) for name, work in own.items())
        if SCORER in names:
            yield "scorer", self._scorer

    async def pre_scoring(self, message: Incoming) -> Outcome:
        scanned = self._codec.scan_request(message.value, from_producer=True)
        if not scanned.record["requested_at_ms"]:
            scanned.set("requested_at_ms", message.timestamp_ms)
        request = message.request = scanned.request()
        order = self._order_for(request)
        if request.flags:
            for name in request.flags.keys() - self.about.keys():
                raise BadInputError(f"flags: {unknown_name('filter', name, self.about)}")
        if request.cursor:
            place_of(request)  # refuses one that is not ours
        carried = Carried(call=message.call)
        if not 0 <= message.timestamp_ms - request.requested_at_ms <= _SENDING_MS:
            carried.sent_at_ms = request.sent_at_ms = message.timestamp_ms
        if self._settings.has_stand_in:
            carried.tried_at_ms = message.timestamp_ms

        lookups = RequestLookups(self.sources, request, order.viewer_queries(request))
        told = message.attempt, message.traceparent, carried
        context = Context(lookups, request, scanned, Candidates(scanned.batch), True, *told, [], [], [])
        for hydrator in order.hydrators:
            if hydrator.applies_to(request):
                await hydrator.hydrate(context, context.candidates.posts)
        kept, reports = await run_steps(order.pre_scoring, context, context.candidates.posts, len(scanned.batch))
        self._by_id.carry_baseline(context, kept)
        return Outcome(context, Handover(self._codec, "request", context, kept), kept, reports)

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
        order = self._order_for(context.request)
        context, kept, reports = await run_in_rounds(order, context, order.rank(context, posts), self._by_id.fill_in)
        return Outcome(context, Handover(self._codec, "visible", context, kept), kept, reports)

    async def conversation(self, message: Incoming) -> Outcome:
        context, posts = await self._arrive("visible", message)
        posts = await self._by_id.fill_in(context, posts)
        page, reports = await run_steps(self._order_for(context.request).conversation, context, posts)
        version = max(context.scanned.version, version_for_stored_ids(context, page))
        feed = feed_of(context, page)
        value = self._feed_message(feed, self._settings.kafka.feeds_version or version)
        return Outcome(context, value, page, reports, without_later_fields("feed", feed, version))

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

    def _order_for(self, request: Request) -> Order:
        if order := self._orders.get(request.profile or None):
            return order
        raise BadInputError(f"profile: {unknown_name('profile', request.profile or '', filter(None, self._orders))}")


def _steps_in(order: Order, stages: Collection[str]) -> list[Step]:
    """To fill a page, the visibility stage also rehearses the conversation stage's filters."""
    runs = {
        PRE_SCORING: order.pre_scoring,
        VISIBILITY: order.visibility + order.thinning,
        CONVERSATION: order.conversation,
    }
    return [step for stage, steps in runs.items() if stage in stages for step in steps]
