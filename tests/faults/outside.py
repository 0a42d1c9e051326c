"""The user's side: an author source, a visibility service and a scorer, each able to misbehave."""

import asyncio

import numpy as np
from aiohttp import web

from tests.faults import world
from tests.reference import policy


class UserServices:
    def __init__(self):
        self.fault = None

    async def handle(self, call):
        asked, fault = await call.json(), self.fault
        if fault == "hang":
            await asyncio.sleep(30)
        if isinstance(fault, int):
            return web.Response(status=fault)
        if call.path == "/countries":
            field, answers = "authors", dict.fromkeys(asked["author_ids"], world.BLOCKED_COUNTRY)
        else:
            field, answers = "verdicts", {post["tweet_id"]: verdict(post, asked) for post in asked["posts"]}
        return web.json_response(
            {field: {k: v for k, v in answers.items() if fault != "partial" or int(k[-1]) % 2 == 0}}
        )


def verdict(post, asked):
    labels = post["labels"] + policy.stored_labels(world.LABELS, int(post["tweet_id"]), int(post["author_id"] or 0))
    actions = {
        one: policy.action_for(one, asked["level"], asked["sensitive_media"], asked["country_code"]) for one in labels
    }
    for wanted, action in (("drop", "drop"), ("warn", "interstitial")):
        if kind := next((label for label in labels if actions[label] == wanted), None):
            return {"action": action, "kind": kind}
    return {"action": "allow"}


async def run_scorer(session, reader):
    async for record in reader.follow():
        batch = session.codec.scan_request(record.value, from_producer=False).batch
        fault, scores = world.scorer_fault(int(record.key)), batch.score
        if fault == "nan":
            scores = np.where(batch.tweet_id % 3, np.nan, scores)
        scored = session.codec.encode("scored", {"request": record.value, "scores": [] if fault == "none" else scores})
        await session.publisher.send("scored", record.key, scored[:-40] if fault == "garbage" else scored)
