"""The four stages of the main line. Each reads a message, runs its chain and returns what to publish."""

import asyncio
import contextlib
import logging
import math
from collections.abc import Awaitable, Callable, Collection, Iterator

from feedsieve.config import Settings, SettingsError
from feedsieve.config.notices import idle_settings
from feedsieve.filters.conversation.record_scroll import depth_of, next_cursor
from feedsieve.filters.engine.chain import Step, failure_from, run_chain, viewer_parts
from feedsieve.filters.engine.queries import Scrolled
from feedsieve.filters.facts.related import fill_in_authors
from feedsieve.filters.facts.witnesses import note_witnesses
from feedsieve.filters.order import Chains, build_chains
from feedsieve.filters.pre_scoring.earlier_in_scroll import as_last_time
from feedsieve.filters.visibility.refill import run_in_rounds
from feedsieve.filters.visibility.top_k import best_first
from feedsieve.schemas import BadInputError, Batch, Feed, Request
from feedsieve.schemas.codec import Codec, to_json_line
from feedsieve.schemas.columns.scanned_request import ScannedRequest
from feedsieve.schemas.model.cursors import place_of
from feedsieve.schemas.model.errors import unknown_name
from feedsieve.schemas.model.ids import plain_id
from feedsieve.schemas.model.records import Progress
from feedsieve.schemas.model.request import FEATURE_NAMES
from feedsieve.schemas.wire.candidate_table import cut
from feedsieve.schemas.wire.versions import without_later_fields
from feedsieve.streams.pipeline.baseline_scorer import baseline_scores
from feedsieve.streams.pipeline.features import add_relations, add_stored_row, pass_on_relations
from feedsieve.streams.pipeline.hops import Handover, HopKind, read_hop
from feedsieve.streams.pipeline.lookups import Lookups, Sources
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
from feedsieve.streams.pipeline.notes import note_sending, read_notes, restore_features, write_notes
from feedsieve.streams.pipeline.own_scorer import build_scorer, scores_by
from feedsieve.streams.tables.base import Tables

log = logging.getLogger("feedsieve.settings")

Stage = Callable[[Incoming], Awaitable[Outcome]]


class Stages:
    def __init__(self, settings: Settings, codec: Codec, tables: Tables) -> None:
        self.chains = {profile: build_chains(settings, rules) for profile, rules in settings.rules.items()}
        self.sources = Sources(settings, tables)
        stages = (self.pre_scoring, self.scorer, self.visibility, self.conversation)
        self.by_name: dict[str, Stage] = dict(zip(MAIN_LINE, stages, strict=True))
        self._settings = settings
        self._codec = codec
        by_stage = zip(*(chains[:3] for chains in self.chains.values()), strict=True)
        self.about: dict[str, str] = {}  # each filter in a line, by its name, in their order
        for link in (link for of_stage in by_stage for chain in of_stage for link in chain):
            self.about.setdefault(link.name, link.about())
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

    def _users_own(self, names: Collection[str]) -> Iterator[tuple[str, object]]:
        for chains in self.chains.values():
            # To fill a page, the visibility stage rehearses the conversation stage's filters.
            for stages, chain in zip(
                ({PRE_SCORING}, {VISIBILITY}, {VISIBILITY, CONVERSATION}), chains[:3], strict=True
            ):
                yield from ((f"filters.{link.name}", link.filter) for link in chain if not stages.isdisjoint(names))
        if SCORER in names:
            yield "scorer", self._scorer

    async def pre_scoring(self, message: Incoming) -> Outcome:
        scanned = self._codec.scan_request(message.value, from_producer=True)
        if scanned.record["requested_at_ms"] is None:
            scanned.set("requested_at_ms", message.timestamp_ms)
        request = message.request = scanned.request()
        note_sending(request, message.timestamp_ms)
        chain = self._chains_for(request).pre_scoring
        for name in request.flags.keys() - self.about.keys():
            raise BadInputError(f"flags: {unknown_name('filter', name, self.about)}")

        if request.cursor:
            place_of(request)  # refuses one that is not ours

        progress: Progress = {
            "attempt": message.attempt,
            "degraded": [],
            "funnel": [],
            "unknown_features": [],
            "traceparent": message.traceparent,
        }
        scanned.set("progress", progress)
        parts = viewer_parts(chain, request)
        if self._settings.viewers.enabled and len(scanned.given_features()) < len(FEATURE_NAMES):
            parts.append("features")
        if self._settings.relations.enabled:
            parts.append("relations")
        lookups, related = Lookups(self.sources, request, parts), None
        if "features" in parts:
            add_stored_row(scanned, request, await lookups.viewer())
        if "relations" in parts:
            related = add_relations(scanned, request, await lookups.viewer(), self._settings.limits.muted_words)
        if request.cursor and (scroll := (await lookups.answer(Scrolled())).value):
            request.notes |= {"again": scroll.again.tolist(), "depth": scroll.depth}
            if scroll.has_expired:
                scanned.set("cursor", "")  # to the later stages, this page starts a new scroll

        request.unknown_features = progress["unknown_features"]
        fill_in_authors(request, scanned.batch)
        kept, steps = await run_chain(chain, request, scanned.batch, lookups.answer)
        known = note_witnesses(request, kept)
        if related:
            pass_on_relations(scanned, related, known)
        _count(scanned, request, steps)
        write_notes(progress, request.notes)
        return Outcome(request, Handover(self._codec, "request", scanned, kept), len(kept), steps)

    async def scorer(self, message: Incoming) -> Outcome:
        # A baseline score depends on no string id and no text.
        scanned, request = self._read("request", message, thorough=self._scorer is not None)
        batch, scores, failure = scanned.batch, None, None
        if self._scorer:
            try:
                scores = await scores_by(self._scorer, request, batch, self._settings.scoring.timeout_seconds)
            except Exception as error:
                if self._settings.scoring.on_error == "fail":
                    raise ScorerFailedError(failure_from("stage_failed", error)) from None
                failure = failure_from("filter_failed", error)
                scanned.set("progress", scanned.progress | {"degraded": [*scanned.progress["degraded"], SCORER]})
        if scores is None:
            scores = baseline_scores(request, batch)
        if message.handover or failure:
            scored = Handover(self._codec, "scored", scanned, batch, scores)
            return Outcome(request, scored, len(batch), failure=failure)
        return Outcome(request, self._codec.encode("scored", {"request": message.value, "scores": scores}), len(batch))

    async def visibility(self, message: Incoming) -> Outcome:
        scanned, request = self._read("scored", message)
        ranked, lookup = as_last_time(request, best_first(scanned.batch)), Lookups(self.sources, request).answer
        kept, steps = await run_in_rounds(self._chains_for(request), request, ranked, lookup)
        _count(scanned, request, steps)
        # The last stage reads none of these.
        request.notes |= {"labels": [], "witnesses": []}
        write_notes(scanned.progress, request.notes)
        visible = Handover(self._codec, "visible", scanned, kept, kept.score, kept.warnings())
        return Outcome(request, visible, len(kept), steps)

    async def conversation(self, message: Incoming) -> Outcome:
        scanned, request = self._read("visible", message)
        chain, lookup = self._chains_for(request).conversation, Lookups(self.sources, request).answer
        cut_at = next(at for at, link in enumerate(chain, 1) if link.name == "feed_size")
        kept, steps = await run_chain(chain[:cut_at], request, scanned.batch, lookup)
        if request.cursor is not None:
            request.notes["depth"] = depth_of(scanned.progress["funnel"], steps)
        kept, last_steps = await run_chain(chain[cut_at:], request, kept, lookup)
        is_lost = any(step.failure and step.link.name in scanned.progress["degraded"] for step in last_steps)
        _count(scanned, request, steps := steps + last_steps)

        feed = _feed(request, scanned.progress, kept)
        feed["cursor"] = next_cursor(request, kept, feed["funnel"], is_lost)
        feed = without_later_fields("feed", feed, scanned.version)
        as_json = self._settings.kafka.feeds_format == "json"
        value = to_json_line(feed).encode() if as_json else self._codec.encode_in("feed", feed, scanned.version)
        return Outcome(request, value, len(kept), steps, feed, kept)

    def _read(self, kind: HopKind, message: Incoming, thorough: bool = True) -> tuple[ScannedRequest, Request]:
        handover = message.handover
        arrival = handover.as_arrival() if handover else read_hop(self._codec, kind, message.value, thorough)
        scanned = arrival.scanned
        request = message.request = scanned.request()
        # An outside scorer need not copy headers, so both also travel inside the request.
        progress = scanned.progress
        message.attempt = progress["attempt"] = max(progress["attempt"], message.attempt)
        message.traceparent = progress["traceparent"]
        request.notes = read_notes(progress)
        request.sent_at_ms = request.notes.get("sent_at_ms", request.sent_at_ms)
        restore_features(request, self._codec)
        request.unknown_features = progress["unknown_features"]
        if thorough and not handover:
            fill_in_authors(request, scanned.batch)
        arrival.apply_lists()  # last, so that a dead letter can name the request
        return scanned, request

    def _chains_for(self, request: Request) -> Chains:
        if chains := self.chains.get(request.profile or None):
            return chains
        raise BadInputError(f"profile: {unknown_name('profile', request.profile or '', filter(None, self.chains))}")


def _count(scanned: ScannedRequest, request: Request, steps: list[Step]) -> None:
    progress = scanned.progress
    for step in steps:
        progress["funnel"].append(step.counts)
        if step.verdict.has_withheld and not step.link.settings.shadow:
            request.notes["has_withheld"] = True
        if step.is_degraded and step.link.name not in progress["degraded"]:
            progress["degraded"].append(step.link.name)
    scanned.set("progress", progress)


def _feed(request: Request, progress: Progress, kept: Batch) -> Feed:
    texts, spans = kept.text_spans("payload")
    payloads = [
        cut(texts, span) if has else None
        for span, has in zip(spans.tolist(), kept.has("payload").tolist(), strict=True)
    ]
    columns = zip(
        kept.plain_ids(), kept.plain_ids("author_id"), kept.score.tolist(), payloads, kept.warnings(), strict=True
    )
    return {
        "request_id": request.request_id,
        "attempt": progress["attempt"],
        "user_id": plain_id(request.user_id),
        "posts": [
            {
                "tweet_id": tweet_id,
                "author_id": author_id or None,
                "score": None if math.isnan(score) else score,
                "payload": payload,
                "warning": warning,
            }
            for tweet_id, author_id, score, payload, warning in columns
        ],
        "degraded": progress["degraded"],
        "funnel": progress["funnel"],
    }
