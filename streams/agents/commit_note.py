"""What a partition's owner leaves for the next, as JSON in the metadata of each commit."""

import json
from dataclasses import dataclass, field
from typing import Self

from feedsieve.streams.kafka.interface import Commit, Run

_VERSION = 1
# A broker takes 4,096 bytes of metadata by default.
_FIRST_READINGS = 100


@dataclass(slots=True)
class CommitNote:
    # The owner may have begun any offset below this. A clean handover takes that back.
    reach: int = 0
    # By offset: how often a worker has started on that message alone, and not come back from it.
    tries: dict[int, int] = field(default_factory=dict)
    # Offsets below `counted_to` that held no message: transaction markers, and aborted records.
    gaps: int = 0
    counted_to: int = 0
    # By offset: when a table's tombstone was first read, if its own time was not usable or had not come yet.
    first_read: dict[int, int] = field(default_factory=dict)

    @classmethod
    def of(cls, commit: Commit | None) -> Self:
        """Blank where something else committed, such as a tool that resets offsets."""
        try:
            read = json.loads(commit.note if commit else "")
            tries = {int(offset): int(count) for offset, count in read["tries"].items()}
            first_read = {int(offset): int(time_ms) for offset, time_ms in read.get("first_read", {}).items()}
            return cls(int(read["reach"]), tries, int(read["gaps"]), int(read["counted_to"]), first_read)
        except (ValueError, TypeError, KeyError, AttributeError):
            return cls()

    def text(self) -> str:
        fields = {"reach": self.reach, "tries": self.tries, "gaps": self.gaps, "counted_to": self.counted_to}
        if self.first_read:
            fields["first_read"] = dict(sorted(self.first_read.items())[-_FIRST_READINGS:])
        return json.dumps({"version": _VERSION, **fields}, separators=(",", ":"))

    def count_gaps(self, run: Run) -> None:
        start = max(run.start + run.deleted, self.counted_to)
        if start < run.end:
            self.gaps += run.end - start - sum(record.offset >= start for record in run.records)
            self.counted_to = run.end
