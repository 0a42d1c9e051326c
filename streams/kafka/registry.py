"""A Confluent-compatible schema registry: registers our schemas or finds them there, and fetches other writers'."""

import asyncio
import contextlib
import re
from collections.abc import Callable, Iterator
from time import monotonic
from typing import Any, TypeVar

from feedsieve.config import Settings, SettingsError
from feedsieve.schemas import BadInputError, schema_json
from feedsieve.schemas.catalog import BY_ID, Kind, WriterSchema, our_schema, versions_of
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.model.errors import SchemaNeededError
from feedsieve.schemas.wire.conversion import version_of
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
# It means an incompatible schema, or Apicurio's read-only storage.
_CONFLICT = 409
# How a write is refused to a reader, by a proxy that lets only GET through, and in Confluent's READONLY mode.
_READ_ONLY_STATUSES = (401, 403, 405, 422, _CONFLICT)


class _UnusableAnswerError(UnavailableError):
    """The registry answered 200, without what was asked for."""


def schemas_to_register(settings: Settings) -> list[tuple[str, Kind, int]]:
    """Gives the subject, kind and version of all that we may ever write, in the order of registering."""
    kinds = _kinds_by_subject(settings) if settings.schemas.registry_url else {}
    return [(subject, kind, one) for subject, kind in kinds.items() for one in _versions_written(settings, kind)]


def _versions_written(settings: Settings, kind: Kind) -> list[int]:
    if kind == "feed" and settings.kafka.feeds_version:
        return [_first_alike(kind, settings.kafka.feeds_version)]
    return sorted({_first_alike(kind, version) for version in versions_of(kind)})


def _first_alike(kind: Kind, version: int) -> int:
    """A version may differ from the one before only in its descriptions."""
    return version_of(kind, our_schema(kind, version)) or version


def _kinds_by_subject(settings: Settings) -> dict[str, Kind]:
    kinds = {f"{full_name(settings, topic)}-value": TOPICS[topic].kind for topic in topics_in_use(settings)}
    # As the latest schema of `candidates`, it would strip the whole candidates of a producer that writes with that.
    return kinds | ({f"{full_name(settings, 'candidates')}-by-id-value": BY_ID} if settings.posts.enabled else {})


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
        # For each subject that we may not write to, the ids of those of our versions that it holds.
        self._found: dict[str, dict[int, int]] = {}
        self._service = JsonService(
            "the schema registry", settings.schemas.registry_url, "application/vnd.schemaregistry.v1+json"
        )

    @property
    def problem(self) -> str | None:
        """Why calls are failing now, if they are."""
        return self._problem if monotonic() - self._failed_at < _PROBLEM_SECONDS else None

    async def register(self) -> None:
        """Registers the first version of every schema. A later one waits until it is first written."""
        if self._settings.schemas.registry_url:
            for kind in dict.fromkeys(_kinds_by_subject(self._settings).values()):
                await self._register(kind, _versions_written(self._settings, kind)[0])

    async def require_later_versions(self) -> None:
        """Where we may only read, a version that is missing would later fail every message that needs it."""
        for subject, kind, version in schemas_to_register(self._settings):
            if subject in self._found:
                await self._id_of(subject, kind, version)

    async def _register(self, kind: Kind, version: int) -> None:
        """Under each subject of that kind. The codec then writes with its id."""
        for subject in (subject for subject, one in _kinds_by_subject(self._settings).items() if one == kind):
            schema_id = await self._id_of(subject, kind, version)
            self._codec.write_as(kind, version, schema_id)
            self._own_id = schema_id

    async def _id_of(self, subject: str, kind: Kind, version: int) -> int:
        if (wanted := _first_alike(kind, version)) in self._found.get(subject, ()):
            return self._found[subject][wanted]
        try:
            body = {"schema": schema_json(kind, version)}
            return int(await self._call(f"/subjects/{subject}/versions", body, "id", int))
        except HttpStatusError as error:
            if error.may_pass:
                raise
            problem = f"schemas.registry_url: cannot register {subject}: {error}"
            if (status := error.status) not in _READ_ONLY_STATUSES:
                raise SettingsError(problem) from None
        try:
            self._found[subject] = await self._our_ids_in(subject, kind)
        except HttpStatusError as error:
            if error.may_pass:
                raise
            raise SettingsError(problem) from None
        if wanted not in self._found[subject]:
            if status == _CONFLICT:  # an administrator may well be refused too
                raise SettingsError(problem)
            advice = "`feedsieve provision` prints what an administrator must register"
            raise SettingsError(f"{problem}, and does not hold format version {wanted} there; {advice}")
        return self._found[subject][wanted]

    async def _our_ids_in(self, subject: str, kind: Kind) -> dict[int, int]:
        """By GET alone, since a reader may be refused even the POST that only looks a schema up."""
        ids: dict[int, int] = {}
        with _unless_not_found():
            for number in await self._call(f"/subjects/{subject}/versions", None, None, list):
                with _unless_not_found():
                    held = await self._call(f"/subjects/{subject}/versions/{number}", None, None, dict)
                    if (version := _our_version(kind, held.get("schema"))) and isinstance(held.get("id"), int):
                        ids[version] = held["id"]
        return ids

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
            if _is_not_found(error):
                raise BadInputError(f"unknown schema id {schema_id}: the registry does not have it") from None
            raise

    async def decode(self, kind: Kind, message: bytes | None) -> Any:
        return await self.with_schemas(lambda: self._codec.decode(kind, message))

    async def close(self) -> None:
        await self._service.close()

    async def _call(self, path: str, body: object, field: str | None, of_type: type) -> Any:
        """Gives that field of the answer, or with None the whole of it."""
        try:
            answer = await asyncio.wait_for(self._service.call(path, body), _TIMEOUT_SECONDS)
        except TimeoutError:
            raise self._noted(UnavailableError(f"{self._service.name} gave no answer in time")) from None
        except UnavailableError as error:
            if _is_not_found(error):
                self._problem = None
                raise
            raise self._noted(error) from None
        if field:
            answer = answer.get(field) if isinstance(answer, dict) else None
        if not isinstance(answer, of_type):
            raise self._noted(_UnusableAnswerError(f"{self._service.name} gave no usable answer"))
        self._problem = None
        return answer

    def _noted(self, error: UnavailableError) -> UnavailableError:
        self._problem, self._failed_at = str(error), monotonic()
        return error


def _our_version(kind: Kind, text: Any) -> int | None:
    """A subject may also hold producers' own schemas, in any language."""
    try:
        return version_of(kind, WriterSchema.from_json(text))
    except Exception:
        return None


@contextlib.contextmanager
def _unless_not_found() -> Iterator[None]:
    try:
        yield
    except HttpStatusError as error:
        if not _is_not_found(error):
            raise


def _is_refusal(error: UnavailableError) -> bool:
    return isinstance(error, _UnusableAnswerError) or (isinstance(error, HttpStatusError) and not error.may_pass)


def _is_not_found(error: UnavailableError) -> bool:
    """Only on the registry's own word: a proxy in front of one that is down may answer 404 too."""
    return isinstance(error, HttpStatusError) and error.status == 404 and bool(_NOT_FOUND_CODE.search(error.body))
