"""How a request gets from one stage to the next: as a message, or as it is when that stage runs in the same go."""

from typing import Literal, NamedTuple

from feedsieve.schemas import BadInputError, Batch
from feedsieve.schemas.codec import Codec
from feedsieve.schemas.columns.scanned_request import ScannedRequest
from feedsieve.schemas.model.records import Record, Scores

HopKind = Literal["request", "scored", "visible"]


class Arrival(NamedTuple):
    """What a stage gets. The lists have not been checked against the request."""

    scanned: ScannedRequest
    scores: Scores | None = None
    warnings: list[str | None] | None = None

    def apply_lists(self) -> None:
        batch = self.scanned.batch
        if self.scores is not None:
            if len(self.scores) != len(batch):
                raise BadInputError(f"scores: the scorer gave {len(self.scores)} for {len(batch)} candidates")
            batch.set_scores(self.scores)
        if self.warnings is not None:
            if len(self.warnings) != len(batch):
                raise BadInputError(f"warnings: expected {len(batch)}, one for each candidate")
            for row, warning in enumerate(self.warnings):
                if warning is not None:
                    batch.set_warning(row, warning)


class Handover(NamedTuple):
    """What a stage passes on. Both ways out of it must give the next stage the same."""

    codec: Codec
    kind: HopKind
    scanned: ScannedRequest
    posts: Batch
    scores: Scores | None = None
    warnings: list[str | None] | None = None

    def as_message(self) -> bytes:
        request = self.scanned.splice(self.codec.header("request", self.scanned.version), self.posts)
        if self.kind == "request":
            return request
        return self.codec.encode(self.kind, {"request": request, "scores": self.scores, "warnings": self.warnings})

    def as_arrival(self) -> Arrival:
        """What read_hop() would make of the message, with no bytes written or scanned."""
        return Arrival(self.scanned.with_only(self.posts), self.scores, self.warnings)


def read_hop(codec: Codec, kind: HopKind, message: bytes | None, thorough: bool) -> Arrival:
    record: Record = {"request": message} if kind == "request" else codec.decode(kind, message)
    scanned = codec.scan_request(record["request"], from_producer=False, thorough=thorough)
    return Arrival(scanned, record.get("scores"), record.get("warnings"))
