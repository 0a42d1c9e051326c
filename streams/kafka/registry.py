"""A Confluent-compatible schema registry: registers our schemas, and fetches other writers'."""

import asyncio
import re
from collections.abc import Callable
from time import monotonic
from typing import Any, TypeVar

from feedsieve.config import Settings, SettingsError
from feedsieve.schemas import BadInputError, schema_json
from feedsieve.schemas.catalog import Kind, WriterSchema, versions_of
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.model.errors import SchemaNeededError
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.topics import TOPICS, full_name, topics_in_use
from feedsieve.streams.sources.http import HttpStatusError, JsonService

Result = TypeVar("Result")

_TIMEOUT_SECONDS = 5
# A message that waits for the registry fails again within this time, unless it has moved to another worker.
_PROBLEM_SECONDS = 2 * _TIMEOUT_SECONDS
_NOT_FOUND_CODE = re.compile(rb'"error_code"\s*:\s*404\d\d')
# Confluent's API takes a Java int, and answers a larger id as it does a wrong URL.
_LARGEST_ID = 2**31 - 1


class _UnusableAnswerError(UnavailableError):
    """The registry answered 200, without what was asked for."""


class Registry:
    """Does nothing when no registry is set."""

    def __init__(self, settings: Settings, codec: Codec) -> None:
        self._problem: str | None = None
        self._failed_at = 0.0
        self._settings = settings
        self._codec = codec
        self._registering = asyncio.Lock()
        self._registered: set[tuple[Kind, int]] = set()
        self._own_id: int | None = None
        self._service = JsonService(
            "the schema registry", settings.schemas.registry_url, "application/vnd.schemaregistry.v1+json"
        )

    @property
    def problem(self) -> str | None:
        """Why calls are failing now, if they are."""
        return self._problem if monotonic() - self._failed_at < _PROBLEM_SECONDS else None

    async def register(self) -> None:
        """Registers version 1 of every schema. A later one waits until it is first written."""
        if self._settings.schemas.registry_url:
            for kind in dict.fromkeys(topic.kind for topic in TOPICS.values()):
                await self._register(kind, 1)

    async def _register(self, kind: Kind, version: int) -> None:
        """Under TOPIC-value for each topic of that kind. The codec then writes with its id."""
        for name in (name for name in topics_in_use(self._settings) if TOPICS[name].kind == kind):
            subject = f"{full_name(self._settings, name)}-value"
            body = {"schema": schema_json(kind, version)}
            try:
                schema_id = await self._call(f"/subjects/{subject}/versions", body, "id", int)
            except HttpStatusError as error:
                if error.may_pass:
                    raise
                raise SettingsError(f"schemas.registry_url: cannot register {subject}: {error}") from None
            self._codec.write_as(kind, version, schema_id)
            self._own_id = schema_id

    async def supply(self, needed: SchemaNeededError) -> None:
        if isinstance(needed.wanted, int):
            return await self.fetch(needed.wanted)
        kind, wanted = needed.wanted
        # Once, since a registry may make a version of each of several calls that overlap. And in order, since it
        # checks a schema against the one that came last.
        async with self._registering:
            for version in versions_of(kind)[1:]:
                if version <= wanted and (kind, version) not in self._registered:
                    await self._register(kind, version)
                    self._registered.add((kind, version))

    async def with_schemas(self, work: Callable[[], Result]) -> Result:
        """For a call of the codec."""
        while True:
            try:
                return work()
            except SchemaNeededError as needed:
                await self.supply(needed)

    async def fetch(self, schema_id: int) -> None:
        """Teaches the codec a schema. An outage raises UnavailableError, never BadInputError."""
        if schema_id > _LARGEST_ID:
            raise BadInputError(
                f"unknown schema id {schema_id}: no registry has one so large; is it Avro with no id before it?"
            )
        text = await self._schema_or_refusal(schema_id)
        try:
            self._codec.learn(schema_id, WriterSchema.from_json(text))
        except Exception:
            raise BadInputError(f"schema id {schema_id} is not a self-contained Avro schema") from None

    async def _schema_or_refusal(self, schema_id: int) -> str:
        """A refusal may be of this id, or of every call. It is final if it comes again after our own id was served."""
        try:
            return await self._schema(schema_id)
        except UnavailableError as error:
            if self._own_id is None or not _is_refusal(error):
                raise
        try:
            await self._schema(self._own_id)
        except BadInputError:
            raise self._noted(UnavailableError(f"{self._service.name} has lost our own schemas")) from None
        try:
            return await self._schema(schema_id)
        except UnavailableError as error:
            if not _is_refusal(error):
                raise
            self._problem = None
            raise BadInputError(f"schema id {schema_id}: {error}, though it serves other ids") from None

    async def _schema(self, schema_id: int) -> str:
        try:
            return str(await self._call(f"/schemas/ids/{schema_id}", None, "schema", str))
        except HttpStatusError as error:
            if _is_unknown_id(error):
                raise BadInputError(f"unknown schema id {schema_id}: the registry does not have it") from None
            raise

    async def decode(self, kind: Kind, message: bytes | None) -> Any:
        return await self.with_schemas(lambda: self._codec.decode(kind, message))

    async def close(self) -> None:
        await self._service.close()

    async def _call(self, path: str, body: object, field: str, of_type: type) -> Any:
        try:
            answer = await asyncio.wait_for(self._service.call(path, body), _TIMEOUT_SECONDS)
        except TimeoutError:
            raise self._noted(UnavailableError(f"{self._service.name} gave no answer in time")) from None
        except UnavailableError as error:
            if _is_unknown_id(error):
                self._problem = None
                raise
            raise self._noted(error) from None
        if not (isinstance(answer, dict) and isinstance(answer.get(field), of_type)):
            raise self._noted(_UnusableAnswerError(f"{self._service.name} gave no usable answer"))
        self._problem = None
        return answer[field]

    def _noted(self, error: UnavailableError) -> UnavailableError:
        self._problem, self._failed_at = str(error), monotonic()
        return error


def _is_refusal(error: UnavailableError) -> bool:
    return isinstance(error, _UnusableAnswerError) or (isinstance(error, HttpStatusError) and not error.may_pass)


def _is_unknown_id(error: UnavailableError) -> bool:
    """Only on the registry's own word: a proxy in front of one that is down may answer 404 too."""
    return isinstance(error, HttpStatusError) and error.status == 404 and bool(_NOT_FOUND_CODE.search(error.body))
