"""The answer of a user's filter: which posts go, and why."""

from collections.abc import Sequence

import numpy as np

from feedsieve.filters.engine.findings import Group, rows_by_reason
from feedsieve.schemas import Batch
from feedsieve.schemas.columns.rows import all_true, strike
from feedsieve.schemas.model.records import Ids, Mask


class Verdict:
    """Starts by keeping every post of the batch. The first reason given for a post is the one recorded."""

    __slots__ = ("groups", "keep")

    def __init__(self, batch: Batch) -> None:
        self.keep = all_true(len(batch))
        self.groups: list[Group] = []

    def remove(self, mask: Mask, reason: str, evidence: Ids | None = None) -> "Verdict":
        """`evidence` has one integer a post, which stands for {} in that post's reason."""
        mask = checked_mask(mask, len(self.keep))
        if evidence is not None and (evidence.shape != mask.shape or evidence.dtype.kind != "i"):
            raise TypeError("evidence must be an array of one integer a post")
        self._add(mask, reason, None if evidence is None else np.ascontiguousarray(evidence, np.int64))
        return self

    def remove_each(self, reasons: Sequence[str | None]) -> "Verdict":
        """One entry a post: its reason, or None to keep it."""
        if len(reasons) != len(self.keep):
            raise TypeError(f"expected one reason or None for each of {len(self.keep)} posts")
        for rows, reason in rows_by_reason(enumerate(reasons)):
            self._add(rows, reason, None)
        return self

    def _add(self, which: Mask | Ids, reason: str, evidence: Ids | None) -> None:
        if struck := strike(self.keep, which, evidence):
            if not isinstance(reason, str):
                raise TypeError(f"a reason must be a string, not {type(reason).__name__}")
            self.groups.append((struck[0], reason, struck[1]))


def checked_mask(mask: object, size: int) -> Mask:
    if isinstance(mask, list):
        mask = np.array(mask)
    if not isinstance(mask, np.ndarray):
        raise TypeError(f"expected a mask of {size} booleans, got {type(mask).__name__}")
    if mask.dtype != np.bool_ or mask.shape != (size,):
        raise TypeError(f"expected a mask of {size} booleans, got {mask.dtype} of shape {mask.shape}")
    return mask
