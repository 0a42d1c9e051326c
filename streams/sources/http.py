"""Calls a JSON service, and turns every way in which that fails into an error that holds no secret."""

import json
from email.utils import parsedate_to_datetime
from time import monotonic, time
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr

from feedsieve.config.settings import address_of
from feedsieve.schemas.model.ids import Id, as_id
from feedsieve.streams.errors import UnavailableError

# Imported where it is used, since it would take a quarter of every command's start.
if TYPE_CHECKING:
    pass

_MAX_ANSWER_BYTES = 2**24
# One wrong header must not degrade feeds for a day.
_MAX_PAUSE_SECONDS = 600


class HttpStatusError(UnavailableError):
    def __init__(self, service: str, status: int, body: bytes, pause_seconds: float = 0) -> None:
        pause = f", and asked for a pause of {pause_seconds:.0f} s" if pause_seconds else ""
        super().__init__(f"{service} answered {status}{pause}")
        self.pause_seconds = pause_seconds
        self.status = status
        self.body = body  # never shown, since it may repeat a secret
        self.may_pass = status in (408, 429) or status >= 500


class JsonService:
    def __init__(self, what: str, url: SecretStr, content_type: str = "application/json") -> None:
        import aiohttp

        self.name = f"{what} at {address_of(url)}"
        parts = urlsplit(url.get_secret_value())
        self._url = parts._replace(netloc=address_of(url))
        self._headers = {"Content-Type": content_type}
        if parts.username is not None:
            self._headers["Authorization"] = aiohttp.encode_basic_auth(
                unquote(parts.username), unquote(parts.password or "")
            )
        self._session: aiohttp.ClientSession | None = None
        self._paused_until = 0.0
        self._pause_asked: tuple[int, bytes, float]

    async def call(self, path: str, body: object = None) -> Any:
        """A POST if there is a body, else a GET. The caller sets the timeout."""
        import aiohttp

        if monotonic() < self._paused_until:
            raise HttpStatusError(self.name, *self._pause_asked)
        self._session = self._session or aiohttp.ClientSession(headers=self._headers)
        url = self._url._replace(path=self._url.path.rstrip("/") + path) if path else self._url
        method, data = ("GET", None) if body is None else ("POST", json.dumps(body))
        try:
            async with self._session.request(method, url.geturl(), data=data, allow_redirects=False) as response:
                answer = bytearray()
                async for chunk in response.content.iter_any():
                    answer += chunk
                    if len(answer) > _MAX_ANSWER_BYTES:
                        raise UnavailableError(f"{self.name} sent an answer over 16 MiB")
            if response.status in (429, 503) and (pause := _pause_seconds(response.headers.get("Retry-After", ""))):
                self._paused_until, self._pause_asked = monotonic() + pause, (response.status, b"", pause)
                raise HttpStatusError(self.name, *self._pause_asked)
            if response.status != 200:
                raise HttpStatusError(self.name, response.status, bytes(answer))
            return json.loads(answer)
        except (aiohttp.ClientError, OSError) as error:
            raise UnavailableError(f"cannot reach {self.name} ({type(error).__name__})") from None
        except (ValueError, RecursionError):
            raise UnavailableError(f"{self.name} did not answer with JSON") from None

    async def answers_by_id(self, path: str, body: object, field: str) -> dict[Id, Any]:
        """For answers of the shape {field: {"id": ...}}."""
        answer = await self.call(path, body)
        try:
            return {as_id(key): value for key, value in answer[field].items()}
        except (KeyError, TypeError, AttributeError, ValueError):
            raise UnavailableError(f'{self.name} did not answer with {{"{field}": {{"<id>": ...}}}}') from None

    async def close(self) -> None:
        if session := self._session:
            self._session = None
            await session.close()


def _pause_seconds(retry_after: str) -> float:
    """It holds seconds or a date. 0 if it is unreadable."""
    try:
        seconds = int(retry_after) if retry_after.isdigit() else parsedate_to_datetime(retry_after).timestamp() - time()
    except (ValueError, OverflowError):
        return 0
    return max(0, min(seconds, _MAX_PAUSE_SECONDS))
