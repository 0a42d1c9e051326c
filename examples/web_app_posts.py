"""The posts of web_app.py, which in your app are in a database. Their fields are named as a candidate's are."""

import time
import uuid

NAMES = {str(uuid.uuid5(uuid.NAMESPACE_DNS, name)): name for name in ("ana", "bob", "cem")}
POSTS: dict[str, dict] = {}


def add(author_id: str, text: str, minutes_ago: int, parent: dict | None = None, **more: object) -> dict:
    post_id, now_ms = str(uuid.uuid4()), int(time.time() * 1000)
    post = {"tweet_id": post_id, "author_id": author_id, "text": text, "created_at_ms": now_ms - 60_000 * minutes_ago}
    post |= {"conversation_id": parent["conversation_id"] if parent else post_id, **more}
    if parent:
        post |= {"in_reply_to_tweet_id": parent["tweet_id"], "in_reply_to_user_id": parent["author_id"]}
    return POSTS.setdefault(post_id, post)


def candidates(**fields: object) -> list[dict]:
    """The newest first. Everyone follows everyone here."""
    found = (post | {"in_network": True} for post in POSTS.values() if fields.items() <= post.items())
    return sorted(found, key=lambda post: -post["created_at_ms"])[:500]


ana, bob, cem = NAMES
for number in range(12):
    add((ana, bob, cem)[number % 3], f"Post {number}", number)
question = add(ana, "Who is coming to the life drawing class?", 30)
answer = add(bob, "Me", 29, question)
add(cem, "Then I am too", 28, answer)
add(cem, "My sketch from last week", 27, question, labels=["nsfw"])
