"""A Bluesky feed generator that serves a Jetstream capture. It needs a worker with api.enabled.

python examples/bluesky_feed.py capture.jsonl [PORT [WORKER_URL]]

To go live, serve it as https://FEED_HOST, and let the account FEED_PUBLISHER publish FEED with DID as its `did`.
"""

import json
import os
import subprocess
import sys

from aiohttp import ClientError, ClientSession, web

CAPTURE, PORT, WORKER = [*sys.argv[1:], *["capture.jsonl", "8080", "http://127.0.0.1:8066"][len(sys.argv) - 1 :]]
HOST = os.environ.get("FEED_HOST", "feed.example")
DID = f"did:web:{HOST}"
FEED = f"at://{os.environ.get('FEED_PUBLISHER', DID)}/app.bsky.feed.generator/sieved"


def read_capture() -> dict:
    """The request with its newest posts. Scrolls do not touch each other, so all visitors can be one viewer."""
    command = [sys.executable, "-m", "feedsieve.cli", "import", CAPTURE, "--user-id", "visitor"]
    requests = subprocess.run(command, stdout=subprocess.PIPE).stdout.splitlines()  # a cut-off line costs only itself
    return json.loads(requests[-1]) if requests else sys.exit(1)


REQUEST = read_capture()
ORIGINALS = {post["tweet_id"]: post.get("retweeted_tweet_id") for post in REQUEST["candidates"]}


def skeleton_item(uri: str) -> dict:
    if original := ORIGINALS[uri]:
        return {"post": original, "reason": {"$type": "app.bsky.feed.defs#skeletonReasonRepost", "repost": uri}}
    return {"post": uri}


def refusal(status: int, error: str, message: str) -> web.Response:
    return web.json_response({"error": error, "message": message}, status=status)


async def get_feed_skeleton(call: web.Request) -> web.Response:
    if call.query.get("feed") != FEED:
        return refusal(400, "UnknownFeed", f"this server has only {FEED}")
    page = {"request_id": None, "limit": call.query.get("limit", 50), "cursor": call.query.get("cursor", "")}
    try:
        async with call.app[SESSION].post("/v1/feed?timeout_ms=2000", json=REQUEST | page) as response:
            feed = await response.json()
    except ClientError:
        return refusal(502, "UpstreamFailure", "feedsieve is not answering")
    if response.status == 400:
        return refusal(400, "InvalidRequest", feed["error"])
    if response.status != 200:
        return refusal(502, "UpstreamFailure", feed["error"])
    cursor = {"cursor": feed["cursor"]} if feed["cursor"] else {}
    return web.json_response({"feed": [skeleton_item(post["tweet_id"]) for post in feed["posts"]], **cursor})


async def describe_feed_generator(_: web.Request) -> web.Response:
    return web.json_response({"did": DID, "feeds": [{"uri": FEED}]})


async def did_document(_: web.Request) -> web.Response:
    service = {"id": "#bsky_fg", "type": "BskyFeedGenerator", "serviceEndpoint": f"https://{HOST}"}
    return web.json_response({"@context": ["https://www.w3.org/ns/did/v1"], "id": DID, "service": [service]})


async def connected(app: web.Application):
    async with ClientSession(WORKER) as app[SESSION]:
        yield


SESSION = web.AppKey("session", ClientSession)
app = web.Application()
app.cleanup_ctx.append(connected)
app.router.add_get("/xrpc/app.bsky.feed.getFeedSkeleton", get_feed_skeleton)
app.router.add_get("/xrpc/app.bsky.feed.describeFeedGenerator", describe_feed_generator)
app.router.add_get("/.well-known/did.json", did_document)  # how the network finds this server
web.run_app(app, host="127.0.0.1", port=int(PORT))
