"""Loads and runs a user's scorer class."""

from functools import partial

import numpy as np

from feedsieve.config import Settings, SettingsError
from feedsieve.config.import_paths import import_class
from feedsieve.filters.engine.users import Scorer
from feedsieve.schemas import Batch, Request
from feedsieve.schemas.model.records import Scores
from feedsieve.streams.pipeline.time_limit import run_within


def build_scorer(settings: Settings) -> Scorer | None:
    if settings.scorer in ("baseline", "external"):
        return None
    found = import_class(settings.scorer, "scorer")
    if not (isinstance(found, type) and callable(getattr(found, "score", None))):
        raise SettingsError(f"scorer: {settings.scorer} is not a class with a method score(request, batch)")
    try:
        scorer: Scorer = found(**settings.scoring.options)
    except Exception as error:
        raise SettingsError(f"scorer: cannot create it: {type(error).__name__}: {error}") from None
    return scorer


async def scores_by(scorer: Scorer, request: Request, batch: Batch, timeout_seconds: float) -> Scores:
    if not len(batch):
        return np.empty(0)
    given = np.asarray(await run_within(timeout_seconds, partial(scorer.score, request, batch)))
    if given.shape != (len(batch),) or given.dtype.kind not in "biuf":
        raise TypeError(f"expected {len(batch)} numbers, one for each post, got {given.dtype} of shape {given.shape}")
    return given.astype(np.float64)
