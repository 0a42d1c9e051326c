"""The requests in a file."""

from collections.abc import Iterator

from feedsieve.cli.files.documents import InputFile
from feedsieve.schemas import BadInputError
from feedsieve.schemas.conversion import from_document
from feedsieve.schemas.records import Record

_X_API_KEYS = {"data", "statuses", "id_str", "created_at", "conversation_id"}


def read_requests(file: InputFile) -> Iterator[tuple[str, Record]]:
    for place, document in file:
        try:
            yield place, from_document("request", document, file.limits).as_document("request", file.limits)
        except BadInputError as error:
            from_x = isinstance(document, dict) and _X_API_KEYS & document.keys() and "candidates" not in document
            file.reject(place, "this looks like an X API response; run `feedsieve import` first" if from_x else error)
