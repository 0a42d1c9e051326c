"""Finds the posts in whatever the X API answered."""

from collections.abc import Callable, Iterator
from typing import Any

from feedsieve.cli.files.documents import InputFile
from feedsieve.cli.x_api import v1, v2
from feedsieve.cli.x_api.fields import Json
from feedsieve.schemas import BadInputError
from feedsieve.schemas.json_records import record_from_json
from feedsieve.schemas.records import Record

# A stream's notices, and a page with no results.
_NO_POSTS = {"delete", "limit", "scrub_geo", "status_withheld", "user_withheld", "disconnect", "warning", "meta"}
_WRONG_SHAPE = (AttributeError, KeyError, TypeError, ValueError)


def read_candidates(file: InputFile) -> Iterator[Record]:
    for place, document in file:
        try:
            posts, convert = _posts_in(document)
        except _WRONG_SHAPE as error:
            file.reject(place, _describe(error))
            continue
        for number, post in enumerate(posts, 1):
            try:
                yield _checked(convert(post))
            except _WRONG_SHAPE as error:
                file.reject(f"{place}, post {number}" if len(posts) > 1 else place, _describe(error))


def _posts_in(document: Any) -> tuple[list[Json], Callable[[Json], Record]]:
    if not isinstance(document, dict):
        raise BadInputError("expected an X API response or post, as a JSON object")
    if data := document.get("data"):
        posts = data if isinstance(data, list) else [data]
        page = v2.Page([post for post in posts if isinstance(post, dict)], document.get("includes") or {})
        return posts, page.candidate_of
    for key in ("statuses", "results"):
        if isinstance(document.get(key), list):
            return document[key], v1.candidate_of
    if isinstance(document.get("id"), dict):  # statuses/lookup with map=true
        return [post for post in document["id"].values() if post], v1.candidate_of
    if "id" in document or "id_str" in document:
        return [document], v1.candidate_of if v1.is_status(document) else v2.Page([], {}).candidate_of
    if errors := document.get("errors") or ("title" in document and [document]):
        said = errors[0].get("detail") or errors[0].get("message") or errors[0].get("title")
        raise BadInputError(f"the X API answered with an error: {str(said)[:200]}")
    if _NO_POSTS & document.keys() or "data" in document:
        return [], v1.candidate_of
    hint = "; it is already a request" if "candidates" in document else ""
    raise BadInputError(f"this is no X API response or post{hint}")


def _checked(candidate: Record) -> Record:
    if candidate["text"] is None:
        raise BadInputError("this is not a post: it has no text field")
    try:
        request = record_from_json("request", {"request_id": "", "user_id": 0, "candidates": [candidate]})
    except BadInputError as error:
        raise BadInputError(str(error).removeprefix("candidates[0].").removeprefix("candidates[0]: ")) from None
    return {name: value for name, value in request["candidates"][0].items() if value is not None}


def _describe(error: Exception) -> str:
    return str(error) if isinstance(error, BadInputError) else f"a field has an unexpected shape ({error!r:.120})"


def link_threads(candidates: list[Record], max_ancestors: int) -> None:
    """v1.1 names only a reply's parent. Where the parent is here too, its ancestors are the reply's."""
    by_id = {candidate["tweet_id"]: candidate for candidate in candidates}
    for candidate in sorted(candidates, key=lambda one: one["tweet_id"]):
        if parent := by_id.get(candidate.get("in_reply_to_tweet_id")):
            above = sorted({*candidate.get("ancestors", ()), *parent.get("ancestors", ())}, reverse=True)
            candidate["ancestors"] = above[:-1][: max_ancestors - 1] + above[-1:]
