"""Runs records through all four stages, and prints what was written. test_later_versions.py starts it.

It reads a JSON list of cases. A case has a `request`, and may have a writer's `schema` and a `stored` viewer.
"""

import asyncio
import json
import sys

from feedsieve.filters import Filter, Verdict
from feedsieve.schemas.catalog import KINDS, WriterSchema, is_from_producers, our_schema, versions_of
from feedsieve.schemas.codec import stored_form
from feedsieve.schemas.compiled import COMPILED
from feedsieve.streams.pipeline.messages import Incoming
from tests.support import NOW, pipeline_with
from tests.writers import message_in

SEEN = {}


class Onlooker(Filter):
    """Notes what the last stage knows of the trial fields."""

    def apply(self, request, batch):
        features = request.user_features
        SEEN.update(
            trial_flag=getattr(request, "trial_flag", None),
            trial_choice=getattr(features, "trial_choice", None),
            trial_tags=[rule.get("trial_tags") for rule in features.rules],
            counts=[getattr(post, "trial_count", None) for post in batch.posts()],
            trial_texts=[getattr(post, "trial_text", None) for post in batch.posts()],
        )
        return Verdict(batch)


def described(kind, message):
    version = next(one for one in versions_of(kind) if message.startswith(our_schema(kind, one).header))
    return {"version": version, "bytes": message.hex()}


async def run(case):
    onlooker = {"path": "__main__:Onlooker", "after": "dedup_conversation"}
    pipeline = pipeline_with(viewers={"enabled": True}, filters={"onlooker": onlooker}, kafka=case.get("kafka", {}))
    codec, written = pipeline._codec, {}
    if "stored" in case:
        pipeline.put_viewer(case["request"]["user_id"], case["stored"])
        _, viewer = codec.encode_document("viewer", case["stored"])
        written["viewer"] = described("viewer", stored_form("viewer", viewer))
    if "schema" in case:
        codec.learn(1, WriterSchema.from_json(json.dumps(case["schema"])))
        value = b"\0\0\0\0\1" + message_in(case["schema"], case["request"])[10:]
    else:
        value = json.dumps(case["request"]).encode()
    for kind, stage in zip(("request", "scored", "visible", "feed"), pipeline._stages.by_name.values(), strict=True):
        value = (await stage(Incoming(value, NOW))).value
        written[kind] = json.loads(value) if value.startswith(b"{") else described(kind, value)
    feed = codec.decode("feed", value)
    return {
        "written": written,
        "seen": dict(SEEN),
        "page": [[one["tweet_id"], one["warning"]] for one in feed["posts"]],
    }


async def main():
    results = []
    for case in json.load(sys.stdin):
        try:
            results.append(await run(case))
        except ValueError as error:
            results.append({"error": str(error)})
    kinds = {kind: [versions_of(kind), is_from_producers(kind)] for kind in KINDS}
    print(json.dumps({"results": results, "kinds": kinds, "is_compiled": bool(COMPILED)}))


if __name__ == "__main__":
    asyncio.run(main())
