"""The requests in a file."""

from collections.abc import Iterator

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.formats import looks_importable
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.conversion import from_document

_IMPORT_FIRST = "this looks like a network's posts; run `feedsieve import` first"


def read_requests(file: InputFile, default_id: str | None = None) -> Iterator[tuple[str, Record]]:
    for place, document in file:
        try:
            given = {"request_id": default_id} | document if default_id and isinstance(document, dict) else document
            yield place, from_document("request", given, file.limits).as_document("request", file.limits)
        except BadInputError as error:
            file.reject(place, _IMPORT_FIRST if looks_importable(document) else error)
