"""The requests in a file."""

from collections.abc import Iterator

from feedsieve.cli.files.documents import InputFile
from feedsieve.schemas import BadInputError
from feedsieve.schemas.json_records import record_from_json
from feedsieve.schemas.limits import check_candidate_count
from feedsieve.schemas.records import Record

_X_API_KEYS = {"data", "statuses", "id_str", "created_at", "conversation_id"}


def read_requests(file: InputFile) -> Iterator[tuple[str, Record]]:
    for place, document in file:
        try:
            check_candidate_count(document, file.limits)
            yield place, record_from_json("request", document)
        except BadInputError as error:
            from_x = isinstance(document, dict) and _X_API_KEYS & document.keys() and "candidates" not in document
            file.reject(place, "this looks like an X API response; run `feedsieve import` first" if from_x else error)
