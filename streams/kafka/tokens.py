"""OAUTHBEARER tokens from the user's provider, shared by all of a process's connections."""

import asyncio
import concurrent.futures
import inspect
import logging
import re
import threading
import time
import traceback
from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from feedsieve.config import Settings, SettingsError
from feedsieve.config.import_paths import import_class
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.monitoring.throttle import Throttle

log = logging.getLogger("feedsieve.kafka")

SETTING = "kafka.sasl_token_provider"
# With this share of a token's life left, the next is asked for; and with this, it is waited for.
# librdkafka comes for a new one when a fifth is left.
_RENEW_SHARE, _WAIT_SHARE = 0.5, 0.25


@dataclass(frozen=True)
class Token:
    value: str = field(repr=False)
    expires_at: float
    extensions: dict[str, str] = field(repr=False)
    got_at: float = field(default_factory=time.time)

    def share_left(self) -> float:
        return (self.expires_at - time.time()) / (self.expires_at - self.got_at)


class Tokens:
    """For any thread. The provider runs in one of its own, so that it may block, and cannot hang us."""

    def __init__(self, provider: Callable[[], Any], seconds: float) -> None:
        self._provider = provider
        self._seconds = seconds
        self._token: Token | None = None
        self._lock = threading.Lock()
        self._renewal: concurrent.futures.Future[Token] | None = None
        self._deadline = 0.0
        self._warnings = Throttle(seconds=5)

    def current(self) -> Token:
        """May block. Raises UnavailableError, or SettingsError if the provider's answer has the wrong shape."""
        token = self._token
        if token and token.share_left() > _RENEW_SHARE:
            return token
        renewal, deadline = self._renew()
        if token and token.share_left() > _WAIT_SHARE:
            return token
        try:
            return renewal.result(deadline - time.monotonic())
        except (TimeoutError, UnavailableError, SettingsError) as error:
            if token and token.share_left() > 0:
                return token
            if isinstance(error, TimeoutError):
                raise self._told(UnavailableError(f"{SETTING} gave no token in {self._seconds:g} s")) from None
            raise

    def _renew(self) -> tuple[concurrent.futures.Future[Token], float]:
        with self._lock:
            if not self._renewal or self._renewal.done() or time.monotonic() > self._deadline:
                self._renewal, self._deadline = concurrent.futures.Future(), time.monotonic() + self._seconds
                threading.Thread(target=self._ask, args=[self._renewal], name="token", daemon=True).start()
            return self._renewal, self._deadline

    def _ask(self, renewal: concurrent.futures.Future[Token]) -> None:
        try:
            self._token = _checked(self._answer())
            renewal.set_result(self._token)
        except (UnavailableError, SettingsError) as error:
            renewal.set_exception(self._told(error))

    def _answer(self) -> Any:
        try:
            answer = self._provider()
            return asyncio.run(_awaited(answer)) if inspect.isawaitable(answer) else answer
        except Exception as error:
            # Not its words, which may quote a client secret or a token.
            frames = traceback.extract_tb(error.__traceback__)
            place = f"{frames[-1].filename}:{frames[-1].lineno}"
            raise UnavailableError(f"{SETTING} raised {type(error).__name__} at {place}") from None

    def _told(self, error: Exception) -> Exception:
        """The clients swallow it. At start, the caller says it."""
        if self._token and self._warnings.allows(None):
            log.warning("%s; trying again", error)
        return error


def tokens_for(settings: Settings) -> Tokens:
    return _tokens(settings.kafka.sasl_token_provider, settings.kafka.timeout_seconds)


async def check_provider(settings: Settings) -> None:
    """Before connecting, where a provider's fault would look like the broker's."""
    if settings.kafka.sasl_token_provider:
        await asyncio.to_thread(tokens_for(settings).current)


@cache
def _tokens(path: str, seconds: float) -> Tokens:
    if not callable(provider := import_class(path, SETTING)):
        raise SettingsError(f"{SETTING}: {path!r} is not a function")
    return Tokens(provider, seconds)


async def _awaited(answer: Awaitable[Any]) -> Any:
    return await answer


def _checked(answer: Any) -> Token:
    """By the grammar of RFC 7628, since a client that refuses a token may quote it."""
    match answer:
        case [str(value), int() | float() as expires_at_ms]:
            token = Token(value, expires_at_ms / 1000, {})
        case [str(value), int() | float() as expires_at_ms, Mapping() as extensions]:
            token = Token(value, expires_at_ms / 1000, dict(extensions))
        case _:
            raise SettingsError(f"{SETTING}: it must return (token, expires_at_ms), with or without extensions")
    if not re.fullmatch(r"[\w.~+/-]+=*", token.value, re.ASCII):
        raise SettingsError(f"{SETTING}: the token is empty, or has a space or another character that none may")
    if not token.got_at < token.expires_at < 10**12:
        raise SettingsError(f"{SETTING}: expires_at_ms must lie ahead, in Unix milliseconds")
    if not all(map(_is_extension, token.extensions.items())):
        raise SettingsError(f"{SETTING}: an extension needs a name of letters, not auth, and a string in ASCII")
    return token


def _is_extension(pair: tuple[object, object]) -> bool:
    match pair:
        case (str(name), str(value)):
            return bool(re.fullmatch("(?!auth$)[A-Za-z]+", name) and re.fullmatch("[ -~]+", value))
    return False
