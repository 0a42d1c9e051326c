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


class Scorer:
    def __init__(self, fault_of):
        self.is_running = asyncio.Event()
        self.is_running.set()
        self.delay = None  # gives the seconds that one answer takes
        self._fault_of = fault_of

    async def run(self, session, reader):
        """After a stop it answers all that has waited, as a scorer with a consumer group would."""
        async with asyncio.TaskGroup() as tasks:
            async for record in reader.follow():
                await self.is_running.wait()
                tasks.create_task(self._answer(session, record))

    async def _answer(self, session, record):
        await asyncio.sleep(self.delay() if self.delay else 0)
        batch = session.codec.scan_request(record.value, from_producer=False).batch
        fault, scores = self._fault_of(int(record.key)), world.outside_score(batch.score)
        if fault == "nan":
            scores = np.where(batch.tweet_id % 3, np.nan, scores)
        if fault == "none":
            scores = [] if len(scores) else [0.0]
        scored = session.codec.encode("scored", {"request": record.value, "scores": scores})
        await session.publisher.send("scored", record.key, scored[:-40] if fault == "garbage" else scored)
