"""An author source over HTTP. Run it with: python examples/author_service.py PORT"""

import sys

from aiohttp import web

COUNTRIES = {"101": "NZ", "102": "AQ", "103": "BR"}
ENGAGEMENT = {
    "101": {"posts": 25, "likes": 900, "reposts": 120, "replies": 60},
    "103": {"posts": 40, "likes": 3, "reposts": 0, "replies": 1},
}


async def look_up(request: web.Request) -> web.Response:
    table = COUNTRIES if request.path == "/countries" else ENGAGEMENT
    author_ids = (await request.json())["author_ids"]
    # Answer for every id: null says "no data", while leaving one out says "ask again".
    return web.json_response({"authors": {author: table.get(author) for author in author_ids}})


app = web.Application()
app.add_routes([web.post("/countries", look_up), web.post("/engagement", look_up)])

if __name__ == "__main__":
    web.run_app(app, host="127.0.0.1", port=int(sys.argv[1]))
