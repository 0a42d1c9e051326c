"""The default visibility policy."""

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


def shown_posts(post, level):
    """(id, author, level, whether its warning counts) for the post and each that it shows."""
    shown = [
        (post["tweet_id"], post.get("author_id"), level, True),
        (post.get("retweeted_tweet_id"), post.get("retweeted_user_id"), level, True),
        (post.get("quoted_tweet_id"), post.get("quoted_user_id"), RECOMMENDED, False),
        (post.get("in_reply_to_tweet_id"), None, RECOMMENDED, False),
        *((ancestor, None, RECOMMENDED, False) for ancestor in post.get("ancestors") or ()),
    ]
    return [one for one in shown if one[0] or one[1]]


def stored_labels(labels, tweet_id, author_id):
    return [*sorted(labels.get(("post", tweet_id), ())), *sorted(labels.get(("author", author_id), ()))]


def judge(request, post, world):
    """Whether the post stays, and its warning."""
    features = request.get("user_features") or {}
    warnings = []
    if (upstream := post.get("visibility_reason")) is not None:
        if upstream.get("action") in (None, "drop"):
            return False, None
        if upstream["action"] == "interstitial":
            warnings.append(upstream.get("kind") or "unspecified")

    in_network = post.get("in_network")
    if in_network is None:
        in_network = bool(post.get("author_id")) and post["author_id"] in (features.get("followed_user_ids") or ())
    own_labels = list(post.get("labels") or ())
    for tweet_id, author_id, level, may_warn in shown_posts(post, HOME if in_network else RECOMMENDED):
        answered = world.labels_answer(tweet_id or 0, level)
        if not answered and not in_network:
            return False, None
        for label in own_labels + (stored_labels(world.labels, tweet_id, author_id) if answered else []):
            action = action_for(label, level, features.get("sensitive_media") or "warn", request.get("country_code"))
            if action == "drop":
                return False, None
            if action == "warn" and may_warn:
                warnings.append(label)
        own_labels = []
    return True, warnings[0] if warnings else None
