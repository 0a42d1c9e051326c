"""What the probes say."""

import asyncio
from collections.abc import Sequence
from time import monotonic
from typing import Protocol

from feedsieve.config.settings import WorkerSettings
from feedsieve.streams.agents.group_member import GroupMember

_LOOK_SECONDS = 0.25


class Dependency(Protocol):
    @property
    def problem(self) -> str | None:
        """Why work that needs it has to wait now, if it does."""


class Health:
    def __init__(
        self,
        settings: WorkerSettings,
        members: Sequence[GroupMember],
        dependencies: Sequence[Dependency],
        stopping: asyncio.Event,
    ) -> None:
        self._settings = settings
        self._members = members
        self._dependencies: list[Dependency] = [*members, *dependencies]
        self._stopping = stopping
        self._outage_seen_at = 0.0

    def not_alive(self) -> list[str]:
        """What a restart might cure. Waiting for a service that is away, or that refuses, is not such a thing."""
        return [] if self._outages() else self._stuck()

    def not_ready(self) -> list[str]:
        return [
            *(["the worker is stopping"] if self._stopping.is_set() else []),
            *self._outages(),
            *self._stuck(),
            *(f"{member.stage} has not joined its group" for member in self._members if not member.has_joined),
        ]

    async def run(self) -> None:
        """Also an outage between two probes explains a wait."""
        while True:
            self._outages()
            await asyncio.sleep(_LOOK_SECONDS)

    def _outages(self) -> list[str]:
        if problems := [line for one in self._dependencies for line in (one.problem or "").splitlines()]:
            self._outage_seen_at = monotonic()
        return problems

    def _stuck(self) -> list[str]:
        calm = monotonic() - self._outage_seen_at
        waits = {member.stage: min(member.agent.longest_wait(), calm) for member in self._members}
        limit = self._settings.stuck_seconds
        return [
            f"{stage} has been stuck on a message for {wait:.0f} s" for stage, wait in waits.items() if wait > limit
        ]
