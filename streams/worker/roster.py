"""Tells the other workers which settings this one has, and learns theirs, for the page. No request depends on it."""

import asyncio
import contextlib
import logging
import os
import secrets
import socket

import msgspec

from feedsieve.schemas.model.records import Record
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.monitoring.logs import printable
from feedsieve.streams.monitoring.settings_status import SettingsStatus
from feedsieve.streams.tables.workers.store import KEPT_MS, Entry, Seen, WorkerTable
from feedsieve.streams.timing import now_ms

log = logging.getLogger("feedsieve.worker")

_REPORT_SECONDS = 1
_LEAVE_SECONDS = 0.5
_ERROR_CHARS = 500


class Roster:
    def __init__(self, table: WorkerTable, status: SettingsStatus) -> None:
        self._table = table
        self._status = status
        self._id = secrets.token_hex(8)  # containers can share a host name and a process id
        self._name = printable(f"{socket.gethostname()}:{os.getpid()}")
        self._known: dict[str, Seen] = {}

    async def run(self) -> None:
        while True:
            try:
                self._known = await self._table.report(self._id, self._entry())
            except UnavailableError as error:
                log.debug("the roster of workers is not kept: %s", error)
            await asyncio.sleep(_REPORT_SECONDS)

    async def leave(self) -> None:
        with contextlib.suppress(UnavailableError, TimeoutError):
            await asyncio.wait_for(self._table.remove(self._id), _LEAVE_SECONDS)

    def view(self) -> list[Record]:
        """While Redis is away, the other workers are shown as they were last seen, for as long as entries are kept."""
        now = now_ms()
        rows: list[Record] = [
            msgspec.structs.asdict(entry) | {"is_this_one": worker_id == self._id, "seen_ms": at_ms}
            for worker_id, (entry, at_ms) in (self._known | {self._id: Seen(self._entry(), now)}).items()
            if now - at_ms < KEPT_MS
        ]
        for row in rows:
            del row["version"]
        return sorted(rows, key=lambda row: row["name"])

    def _entry(self) -> Entry:
        status = self._status
        error = status.reload_error and printable(status.reload_error[:_ERROR_CHARS])
        return Entry(1, self._name, status.digest, status.since_ms, error, status.needs_restart)
