"""feed_rules."""

from tests.reference.mutes import Mute
from tests.reference.posts import above, is_in_network, is_known, is_repost, replied_to, texts_of, thread_ids


def live(run):
    now, viewers = run.request["requested_at_ms"], (run.request.get("user_features") or {}).get("rules") or ()
    return [rule for rule in (*run.world.rules, *viewers) if (rule.get("expires_at_ms") or now + 1) > now]


def tags_of(request, post):
    parents_author, author = post.get("in_reply_to_user_id"), post.get("author_id") or 0
    others = [one for one in (parents_author, *(post.get("ancestor_user_ids") or ())) if one and one != author]
    writer = (post.get("retweeted_user_id") or 0) if is_repost(post) else author
    facts = {
        "is:reply": above(post) or parents_author,
        "is:repost": post.get("retweeted_tweet_id") or post.get("retweeted_user_id"),
        "is:quote": post.get("quoted_tweet_id") or post.get("quoted_user_id"),
        "has:media": post.get("has_media"),
        "is:out_of_network": not is_in_network(request, post),
        "is:reply_to_stranger": others and not is_known(request, others[0]),
        "is:by_stranger": not (is_known(request, writer) or (writer == author and post.get("in_network"))),
    }
    return [*(tag for tag, holds in facts.items() if holds), *(tag.casefold() for tag in post.get("tags") or ())]


def fits(tag, wanted):
    if wanted.endswith("*"):
        return tag.startswith(wanted[:-1])
    if wanted.count("*") != 1:
        return tag == wanted
    start, end = wanted.split("*")
    return tag.startswith(start) and tag[len(start) :].endswith(end)


def hits(run, rule, post):
    def has(wanted):
        return any(fits(tag, wanted.casefold()) for tag in tags_of(run.request, post))

    shown = [post.get(role) for role in ("author_id", "retweeted_user_id", "quoted_user_id")]
    conditions = {
        "words": lambda words: any(Mute(word).matches(text) for word in words for text in texts_of(post)),
        "author_ids": lambda ids: post.get("author_id") and post["author_id"] in ids,
        "user_ids": lambda ids: any(one and one in ids for one in (*shown, *replied_to(post, run.authors))),
        "post_ids": lambda ids: any(one and one in ids for one in (*thread_ids(post), post.get("quoted_tweet_id"))),
        "tags": lambda tags: all(map(has, tags)),
        "any_tags": lambda tags: any(map(has, tags)),
        "unless_tags": lambda tags: not any(map(has, tags)),
    }
    return all(holds(rule[name]) for name, holds in conditions.items() if rule.get(name))


def all_hits(run, post, action):
    """The rules' names."""

    def spares(rule):
        shows_another = is_repost(post) or (post.get("quoted_tweet_id") or -1) in (rule.get("post_ids") or ())
        is_operators = any(rule is one for one in run.world.rules)
        return post.get("author_id") == run.request["user_id"] and not (is_operators and shows_another)

    of_action = (rule for rule in live(run) if (rule.get("action") or "drop") == action)
    yield from (rule["name"] for rule in of_action if not spares(rule) and hits(run, rule, post))
