"""Keeps open those of the users' filters and scorers that are async context managers."""

import contextlib
from collections.abc import Iterable

from feedsieve.config import SettingsError


class Opened:
    def __init__(self) -> None:
        # By identity, since a user's class may define equality. The stack keeps the object alive.
        self._stacks: dict[int, contextlib.AsyncExitStack] = {}

    async def add(self, objects: Iterable[tuple[str, object]]) -> None:
        """Each comes with the name of its setting. It opens all that are not open yet, or none of them."""
        before = set(self._stacks)
        try:
            for setting, one in objects:
                if isinstance(one, contextlib.AbstractAsyncContextManager) and id(one) not in self._stacks:
                    stack = contextlib.AsyncExitStack()
                    try:
                        await stack.enter_async_context(one)
                    except Exception as error:
                        raise SettingsError(f"{setting}: cannot open it: {type(error).__name__}: {error}") from None
                    self._stacks[id(one)] = stack
        except BaseException:
            with contextlib.suppress(Exception):
                await self._close_all_but(before)
            raise

    async def keep_only(self, objects: Iterable[tuple[str, object]]) -> None:
        await self._close_all_but({id(one) for _, one in objects})

    async def _close_all_but(self, kept: set[int]) -> None:
        """The last to be opened is closed first. One that fails does not keep the others open."""
        async with contextlib.AsyncExitStack() as closing:
            for key in [key for key in self._stacks if key not in kept]:
                closing.push_async_callback(self._stacks.pop(key).aclose)
