"""Label records, as they are gathered from labelers' answers and shared lists."""

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.gathering import Gathering
from feedsieve.cli.importers.notices import Notices
from feedsieve.schemas.checks import check_record
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.json_records import record_from_json
from feedsieve.streams.timing import now_ms

_NEVER = 2**63


class Labels(Gathering):
    def __init__(self, files: list[InputFile]) -> None:
        super().__init__(files)
        # For each of our labels on a target, the last word of each of the network's labels that stand for it.
        self._words: dict[tuple[str, str, str], dict[object, Record]] = {}

    def add(self, source: object, **label: object) -> None:
        """`source` tells apart the network's labels that become the same one of ours."""
        record = record_from_json("label", label)
        check_record("label", record, self.file.limits)
        words = self._words.setdefault((record["target"], str(record["target_id"]), record["label"]), {})
        self.took(is_new=source not in words)
        words[source] = max(
            words.get(source, record), record, key=lambda one: (one["event_time_ms"] or 0, not one["active"])
        )

    def records(self) -> list[Record]:
        """A label is taken back only when all that stand for it are, and lasts as long as the longest."""
        records = []
        for words in self._words.values():
            lasting = max(words.values(), key=lambda one: (one["active"], one["expires_at_ms"] or _NEVER))
            latest = max(one["event_time_ms"] or 0 for one in words.values())
            record = lasting | {"event_time_ms": latest or None}
            records.append({name: value for name, value in record.items() if value is not None})
        return records

    def put_on_posts(self, notices: Notices) -> None:
        now = now_ms()
        for record in self.records():
            if record["active"] and record.get("expires_at_ms", _NEVER) > now:
                notices.labelled.setdefault((record["target"], str(record["target_id"])), []).append(record["label"])
