"""Decides when the files are whole, and then puts what they say in force.

A file that is cut short is often valid TOML with fewer protections. So the files must stand still for a while, no
writer may have one open, and an emptied settings file is refused.
"""

import asyncio
import contextlib
import importlib
import logging
import math
from collections.abc import Awaitable, Callable, Collection, Iterator
from pathlib import Path
from time import monotonic
from typing import NamedTuple

from feedsieve.config import Settings, SettingsError
from feedsieve.config.changes import keys_to_restart_for, reloaded_keys, with_rules_of
from feedsieve.streams.monitoring.settings_status import SettingsStatus
from feedsieve.streams.timing import now_ms
from feedsieve.streams.worker.preflight import check_settings
from feedsieve.streams.worker.reload.files import Reading, SettingsFiles
from feedsieve.streams.worker.reload.open_writers import OpenWriters

log = logging.getLogger("feedsieve.settings")

_LOOK_SECONDS = 0.25
_LEAST_PAUSE_SECONDS = 0.02
_SETTLE_SECONDS = 2
# Files that have not settled by then count as a failed reload.
_RESTLESS_SECONDS = 10
# What failed may have been a module that is still to come, or a service that a user's filter opens.
_RETRY_SECONDS = 30
_TAKE_UP_SECONDS = 30
# How long requests wait for a digest, and how long it is not looked for again.
_WAIT_SECONDS, _MISSED_SECONDS = 2, 1
_UNSETTLED_KEPT = 4
_KEYS_LOGGED = 20


class _Search(NamedTuple):
    started_at: float
    is_over: asyncio.Event


class Reloader:
    """`take_up` puts settings in force, or raises and changes nothing."""

    def __init__(self, files: SettingsFiles, take_up: Callable[[Settings], Awaitable[None]]) -> None:
        self._files = files
        self._take_up = take_up
        self._in_force = files.at_start.settings()
        self.status = SettingsStatus(files.at_start.digest)
        self._latest = files.at_start
        self._may_be_empty = files.at_start.is_empty
        self._due_at = math.inf
        self._restless_since: float | None = None
        self._unsettled: dict[str, Reading] = {}  # by digest, oldest first
        self._searches: dict[str, _Search] = {}
        self._is_asked = False
        self._wake = asyncio.Event()

    def ask(self) -> None:
        """For SIGHUP, which says that the files are whole, and so spares them the wait."""
        self._is_asked = True
        self._wake.set()

    async def look_for(self, digest: str) -> None:
        """Returns once the files have been read. If they have that digest, another worker has found them whole."""
        if digest not in self._searches:
            self._searches[digest] = _Search(monotonic(), asyncio.Event())
            self._wake.set()
        started_at, is_over = self._searches[digest]
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(started_at + _WAIT_SECONDS - monotonic()):
                await is_over.wait()

    async def run(self) -> None:
        with contextlib.closing(OpenWriters()) as writers:
            while True:
                self._wake.clear()
                wanted = [digest for digest, search in self._searches.items() if not search.is_over.is_set()]
                with self._refusing():
                    await self._look(writers, wanted)
                for digest in wanted:
                    self._searches[digest].is_over.set()
                    asyncio.get_running_loop().call_later(_MISSED_SECONDS, self._searches.pop, digest)
                await asyncio.sleep(_LEAST_PAUSE_SECONDS)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(_LOOK_SECONDS):
                        await self._wake.wait()

    async def _look(self, writers: OpenWriters, wanted: Collection[str]) -> None:
        is_asked, self._is_asked = self._is_asked, False
        is_due, before = monotonic() >= self._due_at, self._latest
        # Before the read too, or a writer that closes right after it would vouch for a part.
        held_open = writers.first_among(before.contents)
        is_retry = is_asked or (is_due and bool(self.status.reload_error))
        reading = self._latest = await asyncio.to_thread(self._read, is_retry)
        held_open = held_open or writers.first_among(reading.contents)
        changed = next((path for path, data in reading.contents.items() if before.contents.get(path, 0) != data), None)

        if restless := held_open or changed:
            is_due = False
            self._put_off(restless)
        if is_asked:
            log.info("SIGHUP: reading the settings again")
            self._due_at = self._due_at if held_open else monotonic()  # the next look must find the same
        if changed or self._restless_since is not None:
            self._keep_unsettled(reading, held_open)
        if is_due:
            self._restless_since, self._unsettled = None, {}
            try:
                await self._settle(reading)
            except BaseException:
                self._due_at = monotonic() + _RETRY_SECONDS
                raise
        for digest in wanted:
            if digest in self._unsettled:
                await self._put_in_force(self._unsettled[digest])

    def _read(self, is_retry: bool) -> Reading:
        return self._files.load() if is_retry or self._files.have_changed(self._latest) else self._latest

    def _put_off(self, restless: Path) -> None:
        self._due_at = monotonic() + _SETTLE_SECONDS
        if self._restless_since is None:
            self._restless_since = monotonic()
        elif monotonic() - self._restless_since > _RESTLESS_SECONDS:
            self._refuse(f"{restless} keeps changing, or a program that wrote to it has not closed it")

    def _keep_unsettled(self, reading: Reading, held_open: Path | None) -> None:
        """Another worker may take up a state of the files that is gone again before it has settled here."""
        if not held_open and reading.digest and (self._may_be_empty or not reading.is_empty):
            self._unsettled[reading.digest] = reading
            self._unsettled = dict(list(self._unsettled.items())[-_UNSETTLED_KEPT:])

    async def _settle(self, reading: Reading) -> None:
        settings = reading.settings()
        if reading.is_empty and not self._may_be_empty:
            raise SettingsError(
                f"{self._files.path} has no settings, as if it were cut short; for the defaults, write [filters] in it"
            )
        if needs_restart := keys_to_restart_for(settings, self._in_force):
            await asyncio.to_thread(check_settings, settings)  # a file that no worker would start with is a bad file
        await self._put_in_force(reading)
        self._due_at, self._may_be_empty = math.inf, reading.is_empty
        if self.status.reload_error:
            log.info("the settings files are good again, and %s are in force", self.status.digest)
        if needs_restart and needs_restart != self.status.needs_restart:
            log.warning("a restart is needed for %s; until then the old values hold", _listed(needs_restart))
        self.status.reload_error, self.status.needs_restart = None, needs_restart

    async def _put_in_force(self, reading: Reading) -> None:
        while reading.digest in self._unsettled:  # what came before it must not follow it into force
            del self._unsettled[next(iter(self._unsettled))]
        old, old_digest = self._in_force, self.status.digest
        if reading.digest == old_digest:
            return
        new = with_rules_of(reading.settings(), old)
        importlib.invalidate_caches()  # a filter's module may be new too
        await self._take_up_in_time(new)
        self._may_be_empty = reading.is_empty
        self._in_force, self.status.digest, self.status.since_ms = new, reading.digest, now_ms()
        keys = await asyncio.to_thread(reloaded_keys, old, new)
        log.info("reloaded the settings, from %s to %s: %s", old_digest, reading.digest, _listed(keys) or "a new order")

    async def _take_up_in_time(self, settings: Settings) -> None:
        """A user's filter that hangs must not hold up the edit that removes it."""

        async def give_way_to_a_change() -> None:
            await asyncio.sleep(_SETTLE_SECONDS)
            while not await asyncio.to_thread(self._files.have_changed, self._latest):  # noqa: ASYNC110
                await asyncio.sleep(_LOOK_SECONDS)
            if not limit.expired():
                limit.reschedule(0)

        try:
            async with asyncio.timeout(_TAKE_UP_SECONDS) as limit:
                with contextlib.ExitStack() as stack:
                    stack.callback(asyncio.create_task(give_way_to_a_change()).cancel)
                    await self._take_up(settings)
        except TimeoutError:
            raise SettingsError("filters: creating and opening your own took too long") from None

    @contextlib.contextmanager
    def _refusing(self) -> Iterator[None]:
        try:
            yield
        except SettingsError as error:
            self._refuse(str(error))
        except BaseException as error:  # a user's code may even call sys.exit, or await what someone else cancelled
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            self._refuse(f"loading them raised {type(error).__name__}")

    def _refuse(self, problem: str) -> None:
        if problem != self.status.reload_error:
            log.error("the settings are not reloaded, and %s stay in force: %s", self.status.digest, problem)
        self.status.reload_error = problem


def _listed(keys: list[str]) -> str:
    more = len(keys) - _KEYS_LOGGED
    return ", ".join(keys[:_KEYS_LOGGED]) + (f" and {more} more" if more > 0 else "")
