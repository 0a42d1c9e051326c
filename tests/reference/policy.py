"""The default visibility policy."""

from tests.reference.posts import above, is_in_network

HOME, RECOMMENDED = "timeline_home", "timeline_home_recommendations"
ALWAYS_DROPPED = {
    *("deleted", "spam", "violence", "harassment", "hate", "self_harm"),
    *("child_safety", "policy_violation", "author_suspended"),
}


def action_for(label, level, sensitive_media, country):
    if label.startswith("withheld:"):
        return "drop" if country and label[9:].upper() == country.upper() else "allow"
    if label in ALWAYS_DROPPED or level == RECOMMENDED:
        return "drop"
    if label == "nsfw":
        return {"hide": "drop", "warn": "warn", "show": "allow"}[sensitive_media]
    if label == "gore":
        return "drop" if sensitive_media == "hide" else "warn"
    return "allow"


def shown_posts(post, level, authors):
    """(id, author, level, whether its warning counts) for the post and each that it shows."""
    shown = [
        (post["tweet_id"], post.get("author_id"), level, True),
        (post.get("retweeted_tweet_id"), post.get("retweeted_user_id"), level, True),
        (post.get("quoted_tweet_id"), post.get("quoted_user_id"), RECOMMENDED, False),
        (post.get("in_reply_to_tweet_id"), post.get("in_reply_to_user_id"), RECOMMENDED, False),
        *((one, authors.get(one), RECOMMENDED, False) for one in above(post)),
        *((None, author, RECOMMENDED, False) for author in post.get("ancestor_user_ids") or ()),
    ]
    return [one for one in shown if one[0] or one[1]]


def labels_by_post(candidates):
    labels = {}
    for post in candidates:
        if post.get("labels"):
            labels.setdefault(post["tweet_id"], []).extend(post["labels"])
    return labels


def stored_labels(labels, tweet_id, author_id):
    return [*sorted(labels.get(("post", tweet_id), ())), *sorted(labels.get(("author", author_id), ()))]


def judge(request, post, world, authors, labels):
    """Whether the post stays, and its warning. `authors` and `labels` are the candidates', by post."""
    features = request.get("user_features") or {}
    warnings = []
    if (upstream := post.get("visibility_reason")) is not None:
        if upstream.get("action") in (None, "drop"):
            return False, None
        if upstream["action"] == "interstitial":
            warnings.append(upstream.get("kind") or "unspecified")

    in_network = is_in_network(request, post)
    shown = shown_posts(post, HOME if in_network else RECOMMENDED, authors)
    for index, (tweet_id, author_id, level, may_warn) in enumerate(shown):
        own_labels = list((labels.get(tweet_id) if index else post.get("labels")) or ())
        answered = world.labels_answer(tweet_id or 0, level)
        if not answered and not in_network:
            return False, None
        for label in own_labels + (stored_labels(world.labels, tweet_id, author_id) if answered else []):
            action = action_for(label, level, features.get("sensitive_media") or "warn", request.get("country_code"))
            if action == "drop":
                return False, None
            if action == "warn" and may_warn:
                warnings.append(label)
    return True, warnings[0] if warnings else None
