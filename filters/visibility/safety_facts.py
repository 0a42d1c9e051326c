"""The hydrators of vf: one reads the labels table, and the other asks a visibility service."""

from itertools import chain
from typing import Any, NamedTuple

from feedsieve.config.policy import HOME, RECOMMENDATIONS, Level
from feedsieve.config.rules import VisibilityFilterSettings
from feedsieve.filters.engine.context import Context
from feedsieve.filters.engine.queries import Choices, Decision, Decisions, Labels, Query, StoredLabels, Subject
from feedsieve.filters.engine.roles import Hydrator
from feedsieve.filters.facts.fields import is_in_network
from feedsieve.filters.facts.witnesses import Surroundings
from feedsieve.filters.visibility.questions import Case, Questions
from feedsieve.schemas import Id
from feedsieve.schemas.columns.columns import Columns
from feedsieve.schemas.model.records import LabelChoice

_NO_LABELS = StoredLabels()


class SafetyFacts(NamedTuple):
    """What is known of the posts that need judging one by one."""

    rows: list[int]
    cases: list[Case]
    questions: Questions
    choices: Choices
    stored: StoredLabels
    is_whole: bool = False  # `stored` has all the labels, but for those of its `lost_only`
    decisions: dict[tuple[Level, Id], Decision] | None = None  # of the service


class _GatherFacts(Hydrator[SafetyFacts | None]):
    def __init__(self, settings: VisibilityFilterSettings) -> None:
        self._settings = settings

    async def _questions(
        self, context: Context, around: Surroundings, posts: Columns, marked: set[Id] | None
    ) -> SafetyFacts | None:
        """With no `marked`, every post is judged one by one."""
        if not len(rows := posts.tweet_id.nonzero()[0] if marked is None else around.near(marked)):
            return None
        request, judged = context.request, posts.select(rows)
        levels = [HOME if in_network else RECOMMENDATIONS for in_network in is_in_network(request, judged).tolist()]
        cases = list(zip(judged.ids(), levels, strict=True))
        questions = Questions(request, around, judged, marked)
        await questions.ask_about(cases, context.lookups.pause)
        return SafetyFacts(rows.tolist(), cases, questions, self._choices(context), _NO_LABELS)

    def _choices(self, context: Context) -> Choices:
        features, unknown = context.request.user_features, context.unknown_features
        unknown = unknown if self._settings.on_error == "drop" else []
        media = "hide" if "sensitive_media" in unknown else features.sensitive_media
        otherwise: LabelChoice | None = "hide" if "label_choices" in unknown else None
        return Choices(media, features.label_choices, features.restricted, otherwise)


class ReadLabels(_GatherFacts):
    def reads(self) -> list[type[Query[Any]]]:
        return [Labels]

    async def hydrate(self, context: Context, posts: Columns) -> SafetyFacts | None:
        around = Surroundings(context.candidates, context.carried.labels, posts)
        stored = await context.ask(Labels(around.post_ids, around.author_ids))
        has_lost_rows = stored is None or bool(stored.staleness and stored.staleness.has_lost_rows)
        stored = _NO_LABELS if stored is None else stored
        is_whole = not has_lost_rows or bool(stored.lost_only)
        marked = around.marked([one for _, one in (*stored, *stored.lost_only)]) if is_whole else None
        facts = await self._questions(context, around, posts, marked)
        return facts and SafetyFacts(*facts[:4], stored, is_whole)


class AskVisibilityService(_GatherFacts):
    async def hydrate(self, context: Context, posts: Columns) -> SafetyFacts | None:
        around = Surroundings(context.candidates, context.carried.labels, posts)
        if not (facts := await self._questions(context, around, posts, None)):
            return None
        by_level: dict[Level, dict[Id, Subject]] = {}
        for _, subject, level, _ in chain(*facts.questions.of.values()):
            if subject.tweet_id:
                # A post that is both a candidate and shown by one is sent once, with all that is known of it.
                known = by_level.setdefault(level, {}).get(subject.tweet_id, subject)
                by_level[level][subject.tweet_id] = known._replace(author_id=known.author_id or subject.author_id)
        query = Decisions({level: list(subjects.values()) for level, subjects in by_level.items()}, facts.choices)
        return facts._replace(decisions=await context.ask(query) or {})
