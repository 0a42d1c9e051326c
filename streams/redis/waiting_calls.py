"""Chooses what goes to Redis in the next round trip, so that bulk work holds up no lookup.

Each kind of call, which is a command's name or a script, has a queue of its own and a share of every round trip. A call
that is larger than the share goes in parts. Its commands keep their order; those of different calls may not.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import hiredis

Command = tuple[str | bytes | int | float, ...]
Replies = asyncio.Future[list[Any]]

# Of arguments. The dearest, impressions, keep Redis busy for some 20 ms with this many.
SHARE_BYTES = 2**16
# Several times faster than through redis-py, which first encodes each argument in Python.
pack: Callable[[Any], bytes] = hiredis.pack_command


class Part(NamedTuple):
    commands: list[bytes]
    size: int


class Call:
    __slots__ = ("_count", "_replies", "_waiter", "unsent")

    def __init__(self, commands: Sequence[Command], waiter: Replies) -> None:
        self._count = len(commands)
        self._waiter = waiter
        self._replies: list[Any] = []
        self.unsent: deque[Part] = deque()
        packed: list[bytes] = []
        size = 0
        for command in commands:
            # Only a full part is closed, so ASKING stays with the command that it is for.
            if size >= SHARE_BYTES:
                self.unsent.append(Part(packed, size))
                packed, size = [], 0
            packed.append(one := pack(command))
            size += len(one) - len(_script_of(command))
        self.unsent.append(Part(packed, size))

    def answer(self, replies: list[Any]) -> None:
        self._replies += replies
        if len(self._replies) == self._count and not self._waiter.done():
            self._waiter.set_result(self._replies)

    def fail(self, error: Exception) -> None:
        """The commands that have had a reply keep it."""
        self.answer([error] * (self._count - len(self._replies)))


class WaitingCalls:
    def __init__(self) -> None:
        self._by_kind: dict[object, deque[Call]] = {}

    def __bool__(self) -> bool:
        return bool(self._by_kind)

    def add(self, commands: Sequence[Command], waiter: Replies) -> None:
        call = Call(commands, waiter)
        self._by_kind.setdefault(_script_of(commands[0]) or commands[0][0], deque()).append(call)

    def take_a_turn(self) -> list[tuple[Call, Part]]:
        turn = []
        for calls in self._by_kind.values():
            room = SHARE_BYTES
            while calls and room > 0:
                call = calls.popleft()
                turn.append((call, part := call.unsent.popleft()))
                room -= part.size
                if call.unsent:
                    calls.append(call)
        self._by_kind = {kind: calls for kind, calls in self._by_kind.items() if calls}
        return turn

    def take_all(self) -> list[Call]:
        by_kind, self._by_kind = self._by_kind, {}
        return [call for calls in by_kind.values() for call in calls]


def _script_of(command: Command) -> str | bytes:
    return command[1] if command[0] == "EVAL" and isinstance(command[1], bytes | str) else b""
