"""Timeouts, bounded retries and a circuit breaker round the calls to one service."""

import asyncio
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import TypeVar

from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.sources.http import HttpStatusError
from feedsieve.streams.timing import PatientTimeout

Result = TypeVar("Result")

_FAILURES_TO_OPEN = 5
_OPEN_SECONDS = 1.0
_FIRST_BACKOFF_SECONDS = 0.05


class Guard:
    def __init__(self, name: str, timeout_seconds: float, retries: int = 0) -> None:
        self._name = name
        self._timeout = timeout_seconds
        self._retries = retries
        self._failures = 0
        self._open_until = 0.0
        self._problem = ""

    async def call(self, attempt: Callable[[], Awaitable[Result]]) -> Result:
        if self._failures >= _FAILURES_TO_OPEN:
            if monotonic() < self._open_until:
                raise UnavailableError(self._problem)
            self._open_until = monotonic() + _OPEN_SECONDS  # this call alone tries the service
        for retry in range(self._retries + 1):
            if retry:
                await asyncio.sleep(_FIRST_BACKOFF_SECONDS * 2 ** (retry - 1))
            try:
                async with PatientTimeout(self._timeout):
                    result = await attempt()
            except Exception as error:
                self._problem = self._describe(error)
                if isinstance(error, HttpStatusError) and (error.pause_seconds or not error.may_pass):
                    break
            else:
                self._failures = 0
                return result
        self._failures += 1
        self._open_until = monotonic() + _OPEN_SECONDS
        raise UnavailableError(self._problem)

    def _describe(self, error: Exception) -> str:
        if isinstance(error, UnavailableError):
            return str(error)
        if isinstance(error, TimeoutError):
            return f"{self._name} gave no answer in {self._timeout:g} s"
        return f"{self._name} raised {type(error).__name__}"
