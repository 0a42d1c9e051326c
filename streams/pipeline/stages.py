"""The four stages of the main line. Each reads a message, runs its chain and returns what to publish."""

import logging
import math
from collections.abc import Awaitable, Callable

from feedsieve.config import Settings
from feedsieve.config.notices import idle_settings
from feedsieve.filters.chain import Step, run_chain, viewer_parts
from feedsieve.filters.order import Chains, build_chains
from feedsieve.filters.queries import Scrolled
from feedsieve.filters.refill import run_in_rounds
from feedsieve.filters.related import authors_above
from feedsieve.filters.scroll import as_last_time, next_cursor
from feedsieve.filters.selection import best_first
from feedsieve.schemas import BadInputError, Batch, Feed, Request
from feedsieve.schemas.codec import Codec, to_json_line
from feedsieve.schemas.columns import cut
from feedsieve.schemas.cursors import place_of
from feedsieve.schemas.errors import unknown_name
from feedsieve.schemas.ids import plain_id
from feedsieve.schemas.records import Progress, Record
from feedsieve.schemas.request import FEATURE_NAMES, ScannedRequest
from feedsieve.streams.pipeline.baseline_scorer import baseline_scores
from feedsieve.streams.pipeline.lookups import Lookups, Sources
from feedsieve.streams.pipeline.messages import MAIN_LINE, Incoming, Outcome
from feedsieve.streams.pipeline.notes import note_sending, read_notes, write_notes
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
        self.filter_names = list(
            dict.fromkeys(link.name for of_stage in by_stage for chain in of_stage for link in chain)
        )
        for notice in idle_settings(settings):
            log.warning("%s", notice)

    async def pre_scoring(self, message: Incoming) -> Outcome:
        scanned = self._codec.scan_request(message.value, from_producer=True)
        if scanned.record["requested_at_ms"] is None:
            scanned.set("requested_at_ms", message.timestamp_ms)
        request = message.request = scanned.request()
        note_sending(request, message.timestamp_ms)
        chain = self._chains_for(request).pre_scoring
        for name in request.flags.keys() - self.filter_names:
            raise BadInputError(f"flags: {unknown_name('filter', name, self.filter_names)}")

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
        wants_stored = self._settings.viewers.enabled and len(scanned.given_features()) < len(FEATURE_NAMES)
        parts = viewer_parts(chain, request)
        lookups = Lookups(self.sources, request, [*parts, "features"] if wants_stored else parts)
        if wants_stored:
            await _fill_in_features(scanned, request, lookups)
        if request.cursor and (scroll := (await lookups.answer(Scrolled())).value):
            request.notes |= {"again": scroll.again.tolist(), "depth": scroll.depth}
            if scroll.has_expired:
                scanned.set("cursor", "")  # to the later stages, this page starts a new scroll

        kept, steps = await run_chain(chain, request, scanned.batch, lookups.answer, progress["unknown_features"])
        request.notes["authors"] = authors_above(kept)
        write_notes(progress, request.notes)
        _count(scanned, steps)
        return Outcome(request, self._spliced(scanned, kept), len(kept), steps)

    async def scorer(self, message: Incoming) -> Outcome:
        scanned, request = self._open(message.value, message, hashed=False)  # a score does not depend on a string id
        scored = {"request": message.value, "scores": baseline_scores(request, scanned.batch)}
        return Outcome(request, self._codec.encode("scored", scored), len(scanned.batch))

    async def visibility(self, message: Incoming) -> Outcome:
        scanned, request = self._open_scored(self._codec.decode("scored", message.value), message)
        ranked, lookup = as_last_time(request, best_first(scanned.batch)), Lookups(self.sources, request).answer
        unknown = scanned.progress["unknown_features"]
        kept, steps = await run_in_rounds(self._chains_for(request), request, ranked, lookup, unknown)
        _count(scanned, steps)
        visible = {
            "request": self._spliced(scanned, kept),
            "scores": kept.score,
            "warnings": kept.warnings(),
        }
        return Outcome(request, self._codec.encode("visible", visible), len(kept), steps)

    async def conversation(self, message: Incoming) -> Outcome:
        visible = self._codec.decode("visible", message.value)
        scanned, request = self._open_scored(visible, message)
        if len(visible["warnings"]) != len(scanned.batch):
            raise BadInputError(f"warnings: expected {len(scanned.batch)}, one for each candidate")
        for row, warning in enumerate(visible["warnings"]):
            if warning is not None:
                scanned.batch.set_warning(row, warning)
        if request.cursor is not None:
            funnel = scanned.progress["funnel"]
            request.notes["depth"] = sum(count["kept"] for count in funnel if count["filter"] == "top_k")
        chain, lookup = self._chains_for(request).conversation, Lookups(self.sources, request).answer
        kept, steps = await run_chain(chain, request, scanned.batch, lookup, scanned.progress["unknown_features"])
        _count(scanned, steps)

        feed = _feed(request, scanned.progress, kept)
        if scanned.version > 1:
            feed["cursor"] = next_cursor(request, kept, feed["funnel"])
        as_json = self._settings.kafka.feeds_format == "json"
        value = to_json_line(feed).encode() if as_json else self._codec.encode("feed", feed, scanned.version)
        return Outcome(request, value, len(kept), steps, feed, kept)

    def _spliced(self, scanned: ScannedRequest, kept: Batch) -> bytes:
        return scanned.splice(self._codec.header("request", scanned.version), kept)

    def _open(self, value: bytes | None, message: Incoming, hashed: bool = True) -> tuple[ScannedRequest, Request]:
        scanned = self._codec.scan_request(value, from_producer=False, hashed=hashed)
        request = message.request = scanned.request()
        # An outside scorer need not copy headers, so both also travel inside the request.
        progress = scanned.progress
        message.attempt = progress["attempt"] = max(progress["attempt"], message.attempt)
        message.traceparent = progress["traceparent"]
        request.notes = read_notes(progress)
        request.user_features.rules = request.notes.get("rules", request.user_features.rules)
        return scanned, request

    def _open_scored(self, scored: Record, message: Incoming) -> tuple[ScannedRequest, Request]:
        scanned, request = self._open(scored["request"], message)
        given, wanted = len(scored["scores"]), len(scanned.batch)
        if given != wanted:
            raise BadInputError(f"scores: the scorer gave {given} for {wanted} candidates")
        scanned.batch.set_scores(scored["scores"])
        return scanned, request

    def _chains_for(self, request: Request) -> Chains:
        if chains := self.chains.get(request.profile or None):
            return chains
        raise BadInputError(f"profile: {unknown_name('profile', request.profile or '', filter(None, self.chains))}")


async def _fill_in_features(scanned: ScannedRequest, request: Request, lookups: Lookups) -> None:
    """A field that the request gives, even empty, beats the stored one."""
    given, viewer = scanned.given_features(), await lookups.viewer()
    wanted = [name for name in FEATURE_NAMES if name not in given]
    if isinstance(viewer, str) or (viewer.doubt and viewer.doubt.has_lost_rows):
        scanned.progress["unknown_features"] = wanted
    elif viewer.doubt:
        request.notes["old_features"] = wanted
    if not isinstance(viewer, str) and viewer.features:
        scanned.set("user_features", viewer.features | given)
        features = request.user_features = scanned.request().user_features
        if scanned.version == 1:
            request.notes["rules"] = [rule for rule in features.rules if rule["action"] == "warn"]


def _count(scanned: ScannedRequest, steps: list[Step]) -> None:
    progress = scanned.progress
    for step in steps:
        progress["funnel"].append(step.counts)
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
