"""A synchronous web app with UUIDs, in which a tap on "block" changes the next page.

It needs Flask, requests, and a worker with api.enabled and relations.enabled:
    WORKER_URL=http://127.0.0.1:8066 flask --app examples/web_app.py run
"""

import os
import sqlite3
import time
import uuid

import requests
from flask import Flask, redirect, render_template_string, request

WORKER = os.environ.get("WORKER_URL", "http://127.0.0.1:8066")
ME = str(uuid.uuid4())  # in your app, whoever is logged in
PAGE = """<!doctype html><title>Feed</title>
{% if feed.degraded %}<p>Some checks could not be made just now.</p>{% endif %}
{% for post in posts %}
<form method="post" action="/block/{{ post.author_id }}">
  <input type="hidden" name="cursor" value="{{ cursor }}">
  <b>{{ post.name }}</b> <span>{{ post.text }}</span> <button>block</button>
</form>
{% endfor %}
{% if feed.cursor %}<a href="/?cursor={{ feed.cursor }}">more</a>{% endif %}"""

app = Flask(__name__)
db = sqlite3.connect(":memory:", check_same_thread=False, isolation_level=None)
db.row_factory = sqlite3.Row
db.execute("CREATE TABLE posts (id TEXT PRIMARY KEY, author_id TEXT, name TEXT, text TEXT, created_at_ms INTEGER)")
db.execute("CREATE TABLE blocks (blocker_id TEXT, blocked_id TEXT, created_at_ms INTEGER)")


def now_ms() -> int:
    return int(time.time() * 1000)


for number in range(12):
    name = ("ana", "bob", "cem")[number % 3]
    row = uuid.uuid4(), uuid.uuid5(uuid.NAMESPACE_DNS, name), name, f"Post {number}"
    db.execute("INSERT INTO posts VALUES (?, ?, ?, ?, ?)", (*map(str, row), now_ms() - 60_000 * number))


def feedsieve(route: str, body: dict) -> dict:
    response = requests.post(f"{WORKER}/v1/{route}?timeout_ms=2000", json=body, timeout=3)
    response.raise_for_status()
    return response.json()


@app.get("/")
def home():
    rows = {row["id"]: row for row in db.execute("SELECT * FROM posts ORDER BY created_at_ms DESC LIMIT 500")}
    fields = ("author_id", "text", "created_at_ms")
    candidates = [{"tweet_id": row["id"], **{name: row[name] for name in fields}} for row in rows.values()]
    cursor = request.args.get("cursor", "")
    feed = feedsieve("feed", {"user_id": ME, "candidates": candidates, "limit": 4, "cursor": cursor})
    posts = [rows[post["tweet_id"]] for post in feed["posts"]]
    return render_template_string(PAGE, feed=feed, posts=posts, cursor=cursor)


@app.post("/block/<uuid:author_id>")
def block(author_id: uuid.UUID):
    row = db.execute("INSERT INTO blocks VALUES (?, ?, ?) RETURNING *", (ME, str(author_id), now_ms())).fetchone()
    relation = {"user_id": row["blocker_id"], "kind": "blocks", "target": row["blocked_id"]}
    feedsieve("relations", relation | {"event_time_ms": row["created_at_ms"]})
    return redirect(f"/?cursor={request.form['cursor']}", 303)
