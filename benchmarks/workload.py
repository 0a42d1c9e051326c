"""The benchmark's requests, and what Redis holds for their viewers."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from feedsieve.sandbox.traffic import impressions_of, make_request
from feedsieve.schemas.codec import stored_form
from feedsieve.streams.timing import now_ms

NOW = now_ms()
VIEWERS = 100
MANY_IMPRESSIONS_VIEWER = VIEWERS + 1


def encoded(number, now, changes, **options):
    request = make_request(number, now, viewers=VIEWERS, **options)
    if changes == "many blocks":
        request["user_features"]["blocked_user_ids"] += range(10**12, 10**12 + 99_800)
    elif changes == "many impressions":
        request["user_id"] = MANY_IMPRESSIONS_VIEWER
    return request["request_id"].encode(), stored_form("request", request)


def generate(count, seed, changes=None, **options):
    """(key, message) pairs."""
    with ProcessPoolExecutor() as pool:
        return list(
            pool.map(partial(encoded, now=NOW, changes=changes, seed=seed, **options), range(count), chunksize=5)
        )


async def fill_redis(tables):
    for viewer in range(1, VIEWERS + 1):
        await tables.seen.add(viewer, np.array(impressions_of(viewer, NOW)), NOW)
    await tables.seen.add(MANY_IMPRESSIONS_VIEWER, np.arange(1, 100_001), NOW)
