"""The posts and reposts that listRecords gives of one account. They are as their author wrote them, with no view."""

from feedsieve.cli.importers.bluesky import records
from feedsieve.cli.importers.bluesky.graph import collection_of
from feedsieve.cli.importers.fields import Json, items, time_ms
from feedsieve.cli.importers.post import as_repost
from feedsieve.cli.importers.reader import Entries, Reader
from feedsieve.schemas.model.records import Record

_NO_ORIGINAL = "reposts, whose originals a repository does not hold; core_data_hydration will remove them"


class RepositoryReader(Reader):
    @staticmethod
    def recognises(document: Json) -> bool:
        return collection_of(document) in (records.POSTS, records.REPOSTS)

    def entries_in(self, document: Json) -> Entries:
        return items(document, "records"), self._post_of

    def _post_of(self, entry: Json) -> Record:
        uri, record = entry["uri"], entry["value"]
        time = time_ms(record["createdAt"], "createdAt")
        if f"/{records.REPOSTS}/" not in uri:
            return records.post_of(uri, record, time)
        original = record["subject"]["uri"]
        self._reading.remarks[_NO_ORIGINAL] += not self._reading.is_for_table
        repost = {"tweet_id": uri, "author_id": records.author_in(uri), "created_at_ms": time}
        return as_repost(repost, {"tweet_id": original, "author_id": records.author_in(original)})
