"""The client of a user's own visibility service. docs/reference/filters.md has the protocol."""

import asyncio

from feedsieve.config.policy import Action, Level
from feedsieve.config.settings import VisibilitySettings
from feedsieve.filters.engine.queries import Decision, Decisions
from feedsieve.schemas import Id, Request
from feedsieve.schemas.wire.json_records import mend_surrogates, record_to_json
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.sources.guard import Guard
from feedsieve.streams.sources.http import JsonService

_ACTIONS: dict[str, Action] = {"allow": "allow", "interstitial": "warn", "drop": "drop"}


class VisibilityService:
    def __init__(self, settings: VisibilitySettings) -> None:
        self.service = JsonService("the visibility service", settings.service_url)
        self._guard = Guard(self.service.name, settings.timeout_seconds)

    async def answer(self, request: Request, query: Decisions) -> tuple[dict[tuple[Level, Id], Decision], str | None]:
        decisions: dict[tuple[Level, Id], Decision] = {}
        errors = await asyncio.gather(
            *(self._judge_level(request, query, level, decisions) for level in query.subjects)
        )
        return decisions, next(filter(None, errors), None)

    async def _judge_level(
        self, request: Request, query: Decisions, level: Level, decisions: dict[tuple[Level, Id], Decision]
    ) -> str | None:
        subjects = query.subjects[level]
        body = {
            "level": level,
            "user_id": request.user_id,
            "country_code": request.country_code,
            # A service that was written before there was `restricted` must hide too.
            "sensitive_media": "hide" if query.choices.restricted else query.choices.sensitive_media,
            "label_choices": dict(query.choices.by_label),
            "restricted": query.choices.restricted,
            "posts": [subject._asdict() for subject in subjects],
        }
        try:
            verdicts = await self._guard.call(lambda: self.service.answers_by_id("", record_to_json(body), "verdicts"))
        except UnavailableError as error:
            return str(error)
        unanswered = 0
        for subject in subjects:
            verdict = verdicts.get(subject.tweet_id)
            if isinstance(verdict, dict) and (action := _ACTIONS.get(str(verdict.get("action")))):
                kind = mend_surrogates(str(verdict.get("kind") or "unspecified")[:200])
                decisions[level, subject.tweet_id] = Decision(action, kind)
            else:
                unanswered += 1
        return f"{self.service.name} gave no verdict on {unanswered} of {len(subjects)} posts" if unanswered else None
