"""The default visibility policy."""

from tests.reference.posts import above, is_in_network, is_known, is_repost

HOME, RECOMMENDED = "timeline_home", "timeline_home_recommendations"
ALWAYS_DROPPED = {
    *("deleted", "spam", "violence", "harassment", "hate", "self_harm"),
    *("child_safety", "policy_violation", "author_suspended"),
}


def action_for(label, level, sensitive_media, country):
    if label.startswith("withheld:"):
        return "drop" if country and label[9:].upper() == country.upper() else "allow"
    if label.startswith("list:"):
        return "allow"
    if label in ALWAYS_DROPPED or level == RECOMMENDED:
        return "drop"
    if label == "nsfw":
        return {"hide": "drop", "warn": "warn", "show": "allow"}[sensitive_media]
    if label == "gore":
        return "drop" if sensitive_media == "hide" else "warn"
    return "allow"


def chosen_action(request, label, level, is_followed):
    features, country = request.get("user_features") or {}, request.get("country_code")
    choice = (features.get("label_choices") or {}).get(label)
    if choice == "hide_unless_followed":
        choice = None if is_followed else "hide"
    by_media = {media: action_for(label, level, media, country) for media in ("hide", "warn", "show")}
    if len(set(by_media.values())) > 1:
        return by_media["hide" if features.get("restricted") else choice or features.get("sensitive_media") or "warn"]
    if choice == "hide" or by_media["hide"] == "drop":
        return "drop"
    return "warn" if choice == "warn" else by_media["hide"]


def questions_of(request, tweet_id, level, authors, copies):
    """(id, author, level, whether it is shown) for a post, and each that it shows or replies to."""

    def at_own_level(one, author, is_shown):
        given = [copy["in_network"] for copy in copies.get(one, ()) if copy.get("in_network") is not None]
        is_in = given[0] if given and author != request["user_id"] else is_known(request, author)
        if is_shown and author == request["user_id"]:
            reposts = filter(is_repost, copies.get(one, ()) if one else ())
            is_in = is_in and all(is_known(request, copy.get("retweeted_user_id")) for copy in reposts)
        return one, author, HOME if is_in else RECOMMENDED, is_shown

    asked = [(tweet_id, authors.get(tweet_id), level, True)]
    asked += [(tweet_id, post.get("author_id"), level, True) for post in copies.get(tweet_id, ())]
    for post in copies.get(tweet_id, ()):
        asked.append((post.get("retweeted_tweet_id"), post.get("retweeted_user_id"), level, True))
        asked.append(at_own_level(post.get("quoted_tweet_id"), post.get("quoted_user_id"), True))
        if post.get("in_reply_to_user_id"):
            asked.append(at_own_level(post.get("in_reply_to_tweet_id"), post["in_reply_to_user_id"], False))
        for one in above(post):
            if one in authors or one != post.get("in_reply_to_tweet_id") or not post.get("in_reply_to_user_id"):
                asked.append(at_own_level(one, authors.get(one), False))
        asked += [at_own_level(None, author, False) for author in post.get("ancestor_user_ids") or ()]
    return [one for one in asked if one[0] or one[1]]


def all_questions(request, post, authors, copies):
    """Those of the post, and then those of the candidates that it shows, the nearest first."""
    asked, cases = [], [(post["tweet_id"], HOME if is_in_network(request, post) else RECOMMENDED)]
    for case in cases:
        for tweet_id, author, level, is_shown in questions_of(request, *case, authors, copies):
            asked.append((tweet_id, author, level, is_shown))
            if is_shown and tweet_id in copies and (tweet_id, level) not in cases:
                cases.append((tweet_id, level))
    return asked


def stored_labels(labels, tweet_id, author_id):
    return [*sorted(labels.get(("post", tweet_id), ())), *sorted(labels.get(("author", author_id), ()))]


def judge(request, post, world, authors, copies):
    """Whether the post stays, and its warnings. `authors` and `copies` are of all the request's candidates."""
    warnings = []
    for tweet_id, author_id, level, is_shown in all_questions(request, post, authors, copies):
        of_post = copies.get(tweet_id, ()) if tweet_id else ()
        for upstream in (copy["visibility_reason"] for copy in of_post if copy.get("visibility_reason") is not None):
            if upstream.get("action") in (None, "drop"):
                return False, []
            if upstream["action"] == "interstitial" and is_shown:
                warnings.append(upstream.get("kind") or "unspecified")
        answered = world.labels_answer(tweet_id or 0, level)
        if not answered and not is_in_network(request, post):
            return False, []
        is_followed = is_known(request, author_id) or any(
            copy.get("in_network") and (copy.get("author_id") or None) == (author_id or None) for copy in of_post
        )
        labels = [label for copy in of_post for label in copy.get("labels") or ()]
        for label in labels + (stored_labels(world.labels, tweet_id, author_id) if answered else []):
            action = chosen_action(request, label, level, is_followed)
            if action == "drop":
                return False, []
            if action == "warn" and is_shown:
                warnings.append(label)
    return bool(post["tweet_id"]), list(dict.fromkeys(warnings))
