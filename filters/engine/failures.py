"""What is recorded of something that went wrong."""

import re
import traceback
from pathlib import Path
from typing import NamedTuple

from feedsieve.schemas.model.records import FailureKind

# Where a timeout is raised, which says nothing of where the time went.
_MACHINERY = re.compile(r"[/\\](time_limit\.py|asyncio[/\\]\w+\.py)$")


class Failure(NamedTuple):
    kind: FailureKind
    summary: str  # safe to log
    detail: str = ""  # an exception's own words, which may quote a post

    def in_full(self) -> str:
        return f"{self.summary}: {self.detail}" if self.detail else self.summary


def failure_from(kind: FailureKind, error: Exception) -> Failure:
    places = traceback.extract_tb(error.__traceback__)
    place = next(one for one in reversed(places) if not _MACHINERY.search(one.filename))
    summary = f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}"
    return Failure(kind, summary, str(error)[:2000].encode(errors="replace").decode())
