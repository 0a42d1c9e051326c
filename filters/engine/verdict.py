"""A filter's answer: which posts go, and why."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from feedsieve.schemas import Batch
from feedsieve.schemas.columns.rows import strike
from feedsieve.schemas.model.records import AuthorChecks, Ids, Mask
from feedsieve.schemas.wire.json_records import mend_surrogates

_MAX_REASON_CHARS = 500


class Group(NamedTuple):
    """Posts that go for the same reason."""

    rows: Ids
    reason: str
    evidence: Ids | None


class Verdict:
    """Starts by keeping every post of the batch. The first reason given for a post is the one recorded."""

    __slots__ = ("at_risk", "authors", "groups", "has_withheld", "is_degraded", "keep", "warnings")

    def __init__(self, batch: Batch) -> None:
        self.keep: Mask = np.empty(len(batch), np.bool_)
        self.keep.fill(True)
        self.groups: list[Group] = []
        self.warnings: dict[int, str] = {}
        self.authors: list[AuthorChecks] = []
        self.is_degraded = False  # it judged on less than it should, though nothing failed
        self.at_risk: Ids | None = None  # the posts that a feature which could not be read might forbid; None is all
        self.has_withheld = False  # it removed posts for want of data, so a scroll must not end here

    def remove(self, mask: Mask, reason: str, evidence: Ids | None = None) -> "Verdict":
        """`evidence` has one integer a post, which stands for {} in that post's reason."""
        mask = checked_mask(mask, len(self.keep))
        if evidence is not None and (evidence.shape != mask.shape or evidence.dtype.kind != "i"):
            raise TypeError("evidence must be an array of one integer a post")
        if (rows := strike(self.keep, mask)) is not None:
            self._add(rows, reason, None if evidence is None else evidence[rows])
        return self

    def remove_each(self, reasons: Sequence[str | None]) -> "Verdict":
        """One entry a post: its reason, or None to keep it."""
        if len(reasons) != len(self.keep):
            raise TypeError(f"expected one reason or None for each of {len(self.keep)} posts")
        return self.remove_rows(range(len(reasons)), reasons)

    def remove_rows(self, indexes: Iterable[int], reasons: Iterable[str | None]) -> "Verdict":
        rows_by_reason: dict[str, list[int]] = {}
        for row, reason in zip(indexes, reasons, strict=True):
            if reason is not None and self.keep[row]:
                rows_by_reason.setdefault(reason, []).append(row)
        for reason, rows in rows_by_reason.items():
            self.remove_at(np.array(rows), reason)
        return self

    def remove_at(self, indexes: Ids, reason: str, evidence: Ids | None = None) -> None:
        """For posts that are still kept. `evidence` has one integer for each of them."""
        self._add(indexes, reason, evidence)
        self.keep[indexes] = False

    def _add(self, rows: Ids, reason: str, evidence: Ids | None) -> None:
        if not isinstance(reason, str):
            raise TypeError(f"a reason must be a string, not {type(reason).__name__}")
        self.groups.append(Group(rows, mend_surrogates(reason[:_MAX_REASON_CHARS]), evidence))


def checked_mask(mask: object, size: int) -> Mask:
    if isinstance(mask, list):
        mask = np.array(mask)
    if not isinstance(mask, np.ndarray):
        raise TypeError(f"expected a mask of {size} booleans, got {type(mask).__name__}")
    if mask.dtype != np.bool_ or mask.shape != (size,):
        raise TypeError(f"expected a mask of {size} booleans, got {mask.dtype} of shape {mask.shape}")
    return mask


def spell_reason(reason: str, evidence: int | None, string_ids: Mapping[int, str]) -> str:
    """`string_ids` is by hash."""
    if evidence is None:
        return reason
    return reason.replace("{hours}", f"{evidence / 3_600_000:,.1f} h").replace(
        "{}", str(string_ids.get(evidence, evidence))
    )
