"""feed_rules."""

from tests.reference.mutes import Mute
from tests.reference.posts import above, is_in_network, replied_to, texts_of, thread_ids


def live(run):
    now, viewers = run.request["requested_at_ms"], (run.request.get("user_features") or {}).get("rules") or ()
    return [rule for rule in (*run.world.rules, *viewers) if (rule.get("expires_at_ms") or now + 1) > now]


def tags_of(request, post):
    followed = (request.get("user_features") or {}).get("followed_user_ids") or ()
    parents_author = post.get("in_reply_to_user_id")
    facts = {
        "is:reply": above(post) or parents_author,
        "is:repost": post.get("retweeted_tweet_id") or post.get("retweeted_user_id"),
        "is:quote": post.get("quoted_tweet_id") or post.get("quoted_user_id"),
        "has:media": post.get("has_media"),
        "is:out_of_network": not is_in_network(request, post),
        "is:reply_to_stranger": parents_author
        and parents_author not in (request["user_id"], post.get("author_id"), *followed),
    }
    return [*(tag for tag, holds in facts.items() if holds), *(tag.casefold() for tag in post.get("tags") or ())]


def hits(run, rule, post):
    def has(wanted):
        wanted = wanted.casefold()
        tags = tags_of(run.request, post)
        return any(tag.startswith(wanted[:-1]) if wanted.endswith("*") else tag == wanted for tag in tags)

    shown = [post.get(role) for role in ("author_id", "retweeted_user_id", "quoted_user_id")]
    conditions = {
        "words": lambda words: any(Mute(word).matches(text) for word in words for text in texts_of(post)),
        "author_ids": lambda ids: post.get("author_id") and post["author_id"] in ids,
        "user_ids": lambda ids: any(one and one in ids for one in (*shown, *replied_to(post, run.authors))),
        "post_ids": lambda ids: any(one and one in ids for one in (*thread_ids(post), post.get("quoted_tweet_id"))),
        "tags": lambda tags: all(map(has, tags)),
        "unless_tags": lambda tags: not any(map(has, tags)),
    }
    return all(holds(rule[name]) for name, holds in conditions.items() if rule.get(name))


def first_hit(run, post, action):
    """The rule's name."""
    if post.get("author_id") == run.request["user_id"]:
        return None
    of_action = (rule for rule in live(run) if (rule.get("action") or "drop") == action)
    return next((rule["name"] for rule in of_action if hits(run, rule, post)), None)
