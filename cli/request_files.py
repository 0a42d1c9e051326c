"""The requests in a file."""

from collections.abc import Iterator

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.importers.formats import looks_importable
from feedsieve.cli.importers.kinds import kind_of
from feedsieve.schemas import BadInputError
from feedsieve.schemas.model.records import Record
from feedsieve.schemas.wire.conversion import from_document


def read_requests(file: InputFile, default_id: str | None = None) -> Iterator[tuple[str, Record]]:
    named = set[str]()
    for place, document in file:
        try:
            given = {"request_id": default_id} | document if default_id and isinstance(document, dict) else document
            yield place, from_document("request", given, file.limits).as_document("request", file.limits)
        except BadInputError as error:
            if not (looks_importable(document) and (kind := kind_of(document))):
                file.reject(place, error)
            elif kind.name not in named:
                named.add(kind.name)
                file.reject(place, f"this seems to be {kind.name}; run `feedsieve import` first")
            else:
                file.patience.bad += 1
