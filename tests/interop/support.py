"""What the tests of other clients and of security share."""

import time

NOW_MS = 1_800_000_000_000
# What is left of sample_request(), best first. The first id does not fit in a double.
EXPECTED_IDS = [2**53 + 1, 1]


def sample_request(request_id):
    def post(tweet_id, author_id, text, score):
        return {"tweet_id": tweet_id, "author_id": author_id, "text": text, "score": score, "created_at_ms": NOW_MS}

    return {
        "request_id": request_id,
        "user_id": 7,
        "requested_at_ms": NOW_MS,
        "user_features": {"muted_keywords": ["café"], "blocked_user_ids": [66]},
        "candidates": [
            post(1, 20, "Sunrise from the ferry", 0.25),
            post(2, 21, "Meet me at the café", 0.5),
            post(3, 66, "A blocked author's words", 0.5),
            post(2**53 + 1, 22, "A new release", 0.75),
        ],
    }


def wait_for(check, seconds=60):
    """`eventually`, for tests that are not async."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.05)
    return result
