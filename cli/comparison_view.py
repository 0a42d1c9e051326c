"""Shows a comparison's report to a person."""

from itertools import groupby
from operator import itemgetter

from feedsieve.cli.output import clock, print_table, say
from feedsieve.schemas.model.records import Record

_HEADINGS = {
    "removed": "Newly removed from a feed",
    "served": "Newly served, by what removed it in A",
    "warned": "Newly warned of",
    "unwarned": "No longer warned of",
    "shadowed": "Newly in shadow",
    "unshadowed": "No longer in shadow",
    "removed_off_page": "In neither feed, and now removed by",
    "spared_off_page": "In neither feed, and no longer removed by",
}
_MOST_REASONS = 10


def show_comparison(report: Record, a_name: str, b_name: str) -> None:
    compared, changed, period = report["compared"], report["changed"], report["period"]
    say(f"A is {a_name} (settings {report['a_settings']}), B is {b_name} (settings {report['b_settings']}).")
    if period and period["first_ms"]:
        say(f"The requests were sent from {clock(period['first_ms'])} to {clock(period['last_ms'])} UTC.")
    if compared["requests"]:
        feeds, viewers = (f"{changed[name]:,} of {compared[name]:,}" for name in ("requests", "viewers"))
        say(f"{feeds} feeds change, for {viewers} viewers.", "bold")
    else:
        say("No request could be compared." if report["left_out"] else "There are no requests to compare.", "bold")
    for line in doubts_in(report):
        say(line, "yellow")

    for kind, causes in groupby(report["causes"], itemgetter("change")):
        say()
        say(_HEADINGS[kind], "bold")
        counts = ["posts", *["in_feeds"] * kind.endswith("shadowed"), "requests", "viewers"]
        shown = 1 if kind.endswith("off_page") else None  # no viewer notices these, so one example will do
        print_table(
            ["cause", *(f">{name.replace('_', ' ')}" for name in counts), "for example"],
            (row for one in causes for row in _rows_of(one, counts)[:shown]),
        )
    if any(one["a"] != one["b"] for one in report["profiles"]):
        say()
        print_table(
            ["profile in A", "profile in B", ">requests", ">viewers"],
            ((one["a"] or "-", one["b"] or "-", one["requests"], one["viewers"]) for one in report["profiles"]),
        )
    if report["filters"]:
        say()
        removed = map(itemgetter("filter", "a", "b"), report["filters"])
        print_table(
            ["filter", ">removed in A", ">removed in B", ">change"],
            ((name, a, b, f"{b - a:+}" if a != b else "") for name, a, b in removed),
        )


def doubts_in(report: Record) -> list[str]:
    """Gives a line for each reason that requests were left out, and for each note."""
    listed, others = report["left_out"][:_MOST_REASONS], report["left_out"][_MOST_REASONS:]
    lines = [f"Left out {one['requests']:,}, such as {one['example']}: {one['reason']}." for one in listed]
    if others:
        lines.append(f"Left out {sum(one['requests'] for one in others):,} for other reasons, which --json lists.")
    return lines + [f"Note: {note}." for note in report["notes"]]


def _rows_of(cause: Record, counts: list[str]) -> list[list[object]]:
    first, *others = (
        f"post {one['tweet_id']} in request {one['request_id']}: {one['reason']}" for one in cause["examples"]
    )
    blank = [None] * (1 + len(counts))
    return [[cause["cause"], *(f"{cause[name]:,}" for name in counts), first], *([*blank, one] for one in others)]
