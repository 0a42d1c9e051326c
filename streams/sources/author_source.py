"""Where an author's country and engagement history come from. docs/reference/filters.md has the protocol."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

from feedsieve.config import SettingsError
from feedsieve.config.import_paths import import_class
from feedsieve.config.settings import AuthorSettings
from feedsieve.filters.engine.queries import Engagement
from feedsieve.schemas.model.ids import Id
from feedsieve.streams.sources.http import JsonService

_TOTALS = ("posts", "likes", "reposts", "replies")


@runtime_checkable
class AuthorSource(Protocol):
    """None means "there is no such data", and is cached. A missing id is a failure, and is not."""

    # Any, so that a source may declare the one type of id that it gets.
    async def countries(self, author_ids: Sequence[Any]) -> Mapping[Any, str | None]: ...

    async def engagement(self, author_ids: Sequence[Any]) -> Mapping[Any, Engagement | None]: ...


class HttpAuthorSource:
    def __init__(self, settings: AuthorSettings) -> None:
        self.service = JsonService("the author source", settings.source_url)

    async def countries(self, author_ids: Sequence[Id]) -> Mapping[Id, str | None]:
        return await self._ask("/countries", author_ids)

    async def engagement(self, author_ids: Sequence[Id]) -> Mapping[Id, Engagement | None]:
        histories: dict[Id, Engagement | None] = {}
        for author, value in (await self._ask("/engagement", author_ids)).items():
            # A malformed entry counts as no answer for that author.
            with contextlib.suppress(KeyError, TypeError):
                histories[author] = value and Engagement(
                    **{name: value[name] for name in _TOTALS}, followers=value.get("followers")
                )
        return histories

    async def _ask(self, path: str, author_ids: Sequence[Id]) -> dict[Id, Any]:
        return await self.service.answers_by_id(path, {"author_ids": [str(a) for a in author_ids]}, "authors")


def build_author_source(settings: AuthorSettings) -> AuthorSource | None:
    if not settings.source_class:
        return HttpAuthorSource(settings) if settings.source_url else None
    found = import_class(settings.source_class, "authors.source_class")
    try:
        source = found()
    except Exception as error:
        raise SettingsError(f"authors.source_class: cannot create it: {type(error).__name__}: {error}") from None
    if not isinstance(source, AuthorSource):
        raise SettingsError("authors.source_class: it needs the async methods countries and engagement")
    return source
