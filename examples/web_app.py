"""A web app with a feed, threads, profiles and settings. It has no block logic: feedsieve judges every page.

It needs Flask, requests, and a worker with the settings beside it:
    feedsieve worker --config examples/web_app.toml &
    WORKER_URL=http://127.0.0.1:8066 flask --app examples/web_app.py run
"""

import os
import time
import uuid

import requests
from flask import Flask, abort, redirect, render_template, request
from web_app_posts import NAMES, POSTS, candidates

WORKER = os.environ.get("WORKER_URL", "http://127.0.0.1:8066")
ME = str(uuid.uuid4())  # in your app, whoever is logged in

app = Flask(__name__)
app.jinja_env.globals.update(posts=POSTS, names=NAMES)


def feedsieve(method: str, route: str, body: dict | None = None, **query: str) -> dict:
    response = requests.request(
        method, f"{WORKER}/v1/{route}", params={"timeout_ms": 2000, **query}, json=body, timeout=3
    )
    if response.status_code != 404:  # a viewer who has stored nothing yet
        response.raise_for_status()
    return response.json() if response.status_code == 200 else {}


def checked(title: str, shown: list[dict]) -> str:
    answer = (
        feedsieve("POST", "check", {"user_id": ME, "profile": "opened", "candidates": shown}) if shown else abort(404)
    )
    return render_template("checked.html", title=title, answer=answer)


@app.get("/")
def home():
    cursor = request.args.get("cursor", "")
    feed = feedsieve("POST", "feed", {"user_id": ME, "candidates": candidates(), "limit": 4, "cursor": cursor})
    return render_template("feed.html", title="Feed", answer=feed)


@app.get("/thread/<post_id>")
def thread(post_id: str):
    return checked("Thread", candidates(conversation_id=POSTS.get(post_id, {}).get("conversation_id"))[::-1])


@app.get("/profile/<author_id>")
def profile(author_id: str):
    return checked("Profile", candidates(author_id=author_id))


@app.get("/settings")
def settings():
    answer = feedsieve("GET", "relations", user_id=ME, kind="blocks")  # follow its cursor for over 2,000
    features = feedsieve("GET", f"viewers/{ME}").get("user_features", {})
    return render_template("settings.html", title="Settings", answer=answer, features=features)


@app.post("/settings")
def save_settings():
    words = [word for word in map(str.strip, request.form["muted"].splitlines()) if word]
    feedsieve("PUT", f"viewers/{ME}", {"muted_keywords": words, "label_choices": {"nsfw": request.form["nsfw"]}})
    return redirect("/settings", 303)


@app.post("/<any(block, unblock):verb>/<uuid:author_id>")
def block(verb: str, author_id: uuid.UUID):
    relation = {"user_id": ME, "kind": "blocks", "target": str(author_id), "active": verb == "block"}
    feedsieve("POST", "relations", relation | {"event_time_ms": int(time.time() * 1000)})
    return redirect("/" if verb == "block" else "/settings", 303)
