"""What each format's reader does, and what they share while one file is read."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.fields import Json
from feedsieve.cli.importers.notices import Notices
from feedsieve.schemas.model.ids import Id
from feedsieve.schemas.model.records import Record

# A document's entries, and what makes a post of each. One bad entry then costs only itself.
Entries = tuple[Sequence[Any], Callable[[Any], Record]]
NO_ENTRIES: Entries = ((), dict)


@dataclass
class Reading:
    file: InputFile
    viewer_id: Id
    is_home: bool = False  # whether the file is the viewer's home timeline
    is_for_table: bool = False  # its posts are stored, and not put in a request
    notices: Notices = field(default_factory=Notices)
    # What the user should know of some posts, and of how many. Each completes "3 posts: ...".
    remarks: Counter[str] = field(default_factory=Counter)
    passed_over: Counter[str] = field(default_factory=Counter)  # what is no post, and how much of it there was
    # What the posts say of accounts: the Mastodon addresses of each id, and whom the viewer follows.
    addresses: dict[str, list[str]] = field(default_factory=dict)
    followed: dict[str, None] = field(default_factory=dict)


class Reader(ABC):
    def __init__(self, reading: Reading) -> None:
        self._reading = reading

    @staticmethod
    @abstractmethod
    def recognises(document: Json) -> bool: ...

    @abstractmethod
    def entries_in(self, document: Json) -> Entries: ...

    def held_back(self) -> Iterator[Record]:
        """The posts that had to wait for the end of the file."""
        return iter(())
