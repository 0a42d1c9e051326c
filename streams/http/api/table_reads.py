"""The routes that list a table's rows, and the one that exports a person."""

import asyncio
from collections.abc import Collection
from time import monotonic

from aiohttp import web

from feedsieve.config import Settings
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.errors import unknown_name
from feedsieve.schemas.wire.json_records import checked_id, mend_surrogates
from feedsieve.streams.agents.cpu_turns import CALLED_AT, CpuTurns
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.http.api.errors import CallError
from feedsieve.streams.tables.common.reading import Asked
from feedsieve.streams.tables.declared import LISTINGS
from feedsieve.streams.tables.export import document_of, exported_holdings, not_included
from feedsieve.streams.tables.reader import TableReader
from feedsieve.streams.tables.redis_tables import RedisTables

MAX_EXPORT_BYTES = 2**26


class TableReads:
    def __init__(self, settings: Settings, tables: RedisTables, turns: CpuTurns) -> None:
        self._settings = settings
        self._tables = tables
        self._turns = turns
        # One at a time, since each is held whole until it is sent.
        self._exporting = asyncio.Lock()

    async def listing(self, topic: str, request: web.Request) -> web.Response:
        listing, query = LISTINGS[topic], request.query
        id_name, kind_name = listing.id_parameter, listing.kind_parameter
        _check_names(request, [id_name, kind_name, "all", *["cursor"] * listing.is_paged])
        for name in (id_name, *[kind_name] * listing.needs_kind):
            if not query.get(name):
                raise BadInputError(f"{name} is required")
        kind, with_ended = _one_of(request, kind_name, listing.kinds), _one_of(request, "all", ("true", "false"))
        asked, reader = Asked(checked_id(query[id_name], id_name), kind, with_ended == "true"), self._reader()
        page = await reader.page(topic, asked, query.get("cursor", ""))
        _refuse_if_rows_are_lost(reader)
        cursor = {"cursor": page.cursor} if listing.is_paged else {}
        return web.json_response({topic: page.rows, **cursor, "stale": reader.stale})

    async def export(self, _: str, request: web.Request) -> web.Response:
        _check_names(request, [])
        user_id, reader, body = checked_id(request.match_info["id"], "id"), self._reader(), bytearray()
        pieces = document_of(reader, exported_holdings(), user_id, not_included=not_included(self._settings))
        async with self._exporting:
            async for piece in pieces:
                body += piece.encode()
                _refuse_if_rows_are_lost(reader)
                if len(body) > MAX_EXPORT_BYTES:
                    advice = "`feedsieve inspect viewer ID --json` prints one of any size"
                    raise CallError(413, f"the export is over {MAX_EXPORT_BYTES // 2**20} MB; {advice}")
        return web.Response(body=body, content_type="application/json")

    def _reader(self) -> TableReader:
        return TableReader(self._tables, self._settings, "this worker neither reads nor writes it", self._take_turn)

    async def _take_turn(self) -> None:
        """Each part queues as a new call, so that the calls which have come meanwhile go first."""
        CALLED_AT.set(monotonic())
        await self._turns.take()


def _check_names(request: web.Request, own: list[str]) -> None:
    """A misspelt parameter would otherwise give another list than the one that was meant."""
    for name in request.query:
        if name not in (known := [*own, "timeout_ms"]):
            raise BadInputError(unknown_name("parameter", mend_surrogates(name), known))
        if len(request.query.getall(name)) > 1:
            raise BadInputError(f"{name}: give it once")


def _one_of(request: web.Request, name: str, choices: Collection[str]) -> str | None:
    if (given := request.query.get(name)) is not None and given not in choices:
        raise BadInputError(f"{name}: {unknown_name('value', mend_surrogates(given), choices)}")
    return given


def _refuse_if_rows_are_lost(reader: TableReader) -> None:
    """The table may then be empty, and a caller who overlooks `stale` would believe it."""
    for stale in reader.stale:
        if stale["state"] == "lacks_rows":
            raise UnavailableError(stale["reason"])
