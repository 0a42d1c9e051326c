"""A visibility service. Run it with: python examples/visibility_service.py PORT"""

import sys

from aiohttp import web

SUSPENDED_AUTHORS = {"666"}


def verdict(post: dict, level: str) -> dict:
    if post["author_id"] in SUSPENDED_AUTHORS:
        return {"action": "drop", "kind": "suspended"}
    if "graphic" in post["labels"]:
        return {"action": "interstitial" if level == "timeline_home" else "drop", "kind": "graphic"}
    return {"action": "allow"}


async def judge(request: web.Request) -> web.Response:
    asked = await request.json()
    return web.json_response({"verdicts": {post["tweet_id"]: verdict(post, asked["level"]) for post in asked["posts"]}})


app = web.Application()
app.add_routes([web.post("/", judge)])

if __name__ == "__main__":
    web.run_app(app, host="127.0.0.1", port=int(sys.argv[1]))
