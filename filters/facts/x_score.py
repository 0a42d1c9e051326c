"""An author's quality, from 0 to 100. docs/author-gate.md explains the formula."""

from math import log10

from feedsieve.filters.machinery.queries import Engagement


def x_score(history: Engagement, followers: int) -> float:
    followers = max(followers, 0)
    points_per_post = (history.likes + 2 * history.reposts + 3 * history.replies) / max(history.posts, 5)
    resonance = min(1.0, points_per_post / max(followers, 100) ** 0.5)
    reach = min(1.0, log10(1 + followers) / 6)
    activity = min(1.0, history.posts / 20)
    return round(60 * resonance + 25 * reach + 15 * activity, 1)
