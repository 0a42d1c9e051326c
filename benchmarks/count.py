"""`make count`: the instructions that one request takes under callgrind, with empty tables in memory."""

import argparse
import asyncio
import contextlib
import ctypes
import gc
import json
import math
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections import Counter
from functools import cache
from pathlib import Path
from typing import NamedTuple

from feedsieve.config import load_settings
from feedsieve.filters.engine import runner
from feedsieve.sandbox import InMemoryPipeline
from feedsieve.sandbox.traffic import by_id, make_request
from feedsieve.schemas.catalog import BY_ID
from feedsieve.schemas.codec import stored_form
from feedsieve.streams.pipeline.messages import Incoming
from feedsieve.streams.pipeline.tracing import encoded_trace
from feedsieve.streams.sources import Engagement, author_facts

BUILD = Path(__file__).parent.parent / "build"
NOW = 1_790_000_000_000
WARM_UP, COUNTED = 12, 6
TRACES = "traces, apart from the total"
# With `rep movsb` or `rep stosb`, callgrind would count an instruction for each byte that is copied or cleared.
STEADY = {
    "PYTHONHASHSEED": "0",
    "OPENBLAS_NUM_THREADS": "1",
    "GLIBC_TUNABLES": ":".join(f"glibc.cpu.x86_rep_{one}_threshold=0x7fffffff" for one in ("movsb", "stosb")),
}
AUTHOR_GATE = {
    "filters": {"author_gate": {"min_followers": 100, "blocked_countries": ["AQ"], "min_x_score": 40}},
    "authors": {"source_class": "benchmarks.count:Authors"},
}
POSTS = {"posts": {"enabled": True}}
DECISIONS = {"decisions": {"enabled": True}}
# Of the 200 servers that the posts are on, each list hits one.
ONE_TAG = ["server:7.example"]
MANY_TAGS = ONE_TAG + [f"server:{'*.' * (number % 2)}{number}.other.example" for number in range(9_999)]


class Case(NamedTuple):
    candidates: int
    in_memory: bool
    settings: dict | None = None
    any_tags: list | None = None  # of a viewer's rule; with a list, even an empty one, the posts have tags
    is_check: bool = False


def operators_rule(any_tags):
    return {"filters": {"feed_rules": {"rules": [{"name": "servers", "any_tags": any_tags}]}}}


CASES = {
    "60, in memory": Case(60, True),
    "60, encoded": Case(60, False),
    "1,500, in memory": Case(1500, True),
    "1,500, encoded": Case(1500, False),
    "1,500, author gate": Case(1500, False, AUTHOR_GATE),
    "by id, in memory": Case(1500, True, POSTS),
    "by id, encoded": Case(1500, False, POSTS),
    "decisions, in memory": Case(1500, True, DECISIONS),
    "decisions, encoded": Case(1500, False, DECISIONS),
    "50, in memory": Case(50, True),
    "50, check": Case(50, True, is_check=True),
    "operator's tag": Case(1500, False, operators_rule(ONE_TAG), []),
    "operator's 10,000": Case(1500, False, operators_rule(MANY_TAGS), []),
    "viewer's tag": Case(1500, False, any_tags=ONE_TAG),
    "viewer's 10,000": Case(1500, False, any_tags=MANY_TAGS),
}
RATIOS = {
    "the author gate, with its cache warm, against off": ("1,500, author gate", "1,500, encoded"),
    "decisions against none": ("decisions, encoded", "1,500, encoded"),
    "decisions against none, in memory": ("decisions, in memory", "1,500, in memory"),
    "a check against a feed": ("50, check", "50, in memory"),
    "10,000 tags in an operator's rule against one": ("operator's 10,000", "operator's tag"),
    "10,000 tags in a viewer's rule, which the worker has met, against one": ("viewer's 10,000", "viewer's tag"),
}


class Authors:
    """An author source by which one author in twenty fails a check."""

    async def countries(self, author_ids):
        return {one: "AQ" if one % 50 == 0 else "NZ" for one in author_ids}

    async def engagement(self, author_ids):
        return {one: Engagement(25, 900 + one % 99, 120, 60, 10 + one % 3000) for one in author_ids}


class InstructionClock:
    """A call gives the instructions that have run so far, without its own."""

    def __init__(self, folder):
        self._folder, self._total, self._own = folder, 0, 0
        self._callgrind = ctypes.CDLL(str(folder / "clock.so"))
        self._callgrind.start()
        readings = [self() for _ in range(20)]
        self._own = readings[-1] - readings[-2]

    def __call__(self):
        self._callgrind.dump()
        (dump,) = self._folder.glob("dump.*")
        self._total += int(dump.read_bytes().rpartition(b"totals:")[2]) - self._own
        dump.unlink()
        self._callgrind.zero()
        return self._total


async def through_stages(stages, value, case, clock):
    counts, message = Counter(), Incoming(value, NOW)
    if case.is_check:
        started = clock()
        await stages.check(message)
        return Counter(check=clock() - started)
    for name, stage in stages.by_name.items():
        started = clock()
        outcome = await stage(message)
        message = message.after(outcome) if case.in_memory else Incoming(outcome.value, NOW)
        counts[name] = (ended := clock()) - started
        for report in outcome.reports:
            counts[f"{name}: {report.step.name}"] += report.seconds
        if outcome.reports:
            encoded_trace(name, 1, outcome)
            counts[TRACES] += clock() - ended
    return counts


async def warmed_up(name, requests, posts):
    """Only with the author gate on has it met the counted requests, whose authors are then in the cache."""
    case = CASES[name]
    hops = {"worker": {"hops": "memory" if case.in_memory else "topics"}}
    pipeline = InMemoryPipeline(load_settings(overrides=(case.settings or {}) | hops, environ={}))
    for post in posts:
        pipeline.add_post(post)
    for value in requests if case.settings is AUTHOR_GATE else requests[:WARM_UP]:
        await through_stages(pipeline._stages, value, case, int)
    return pipeline._stages


async def count_all(folder, names):
    author_facts.HOLD_SECONDS = math.inf  # under callgrind a minute passes in a few requests
    requests, counts = pickle.loads((folder / "requests").read_bytes()), {}
    stages = {name: await warmed_up(name, *requests[name]) for name in names}
    gc.disable()
    clock = InstructionClock(folder)
    for name in names:
        totals, case, counted = Counter(), CASES[name], requests[name][0][WARM_UP:]
        runner.perf_counter = int
        for value in counted:
            totals.update(await through_stages(stages[name], value, case, clock))
        # The filters are counted in a pass of their own, since each reading of the clock adds a little.
        runner.perf_counter = clock
        for value in counted[:2]:
            by_filter = await through_stages(stages[name], value, case, int)
            totals.update({part: count * COUNTED // 2 for part, count in by_filter.items()})
        total = sum(totals[stage] for stage in (*stages[name].by_name, "check"))
        counts[name] = {part: count // COUNTED for part, count in {"total": total, **totals}.items()}
    (folder / "counts").write_text(json.dumps(counts))


@cache
def made_with(candidates):
    return [make_request(number, NOW, candidates=candidates) for number in range(WARM_UP + COUNTED)]


def with_tags(request, any_tags):
    posts = [
        post | {"tags": ["lang:en", f"server:{post['author_id'] % 200}.example"]} for post in request["candidates"]
    ]
    rules = [{"name": "servers", "any_tags": any_tags}] if any_tags else None
    return request | {"candidates": posts, "user_features": request["user_features"] | {"rules": rules}}


def requests_of(case):
    """The messages, and the posts that the table must have for them."""
    made = [one if case.any_tags is None else with_tags(one, case.any_tags) for one in made_with(case.candidates)]
    if case.settings is not POSTS:
        return [stored_form("request", request) for request in made], []
    requests, posts = zip(*map(by_id, made), strict=True)
    return [stored_form(BY_ID, request) for request in requests], [post for own in posts for post in own]


def under_callgrind(names):
    with tempfile.TemporaryDirectory() as made:
        folder, source = Path(made), Path(__file__).with_name("instruction_clock.c")
        subprocess.run(["cc", "-shared", "-fPIC", "-O", "-o", folder / "clock.so", source], check=True)
        requests = {name: requests_of(CASES[name]) for name in names}
        (folder / "requests").write_bytes(pickle.dumps(requests))
        callgrind = ["valgrind", "-q", "--tool=callgrind", "--instr-atstart=no", f"--callgrind-out-file={folder}/dump"]
        command = [*callgrind, sys.executable, "-m", "benchmarks.count", "--inside", folder, *names]
        subprocess.run(command, check=True, env=os.environ | STEADY)
        return json.loads((folder / "counts").read_text())


def print_table(counts):
    in_detail = {name: own for name, own in counts.items() if name in list(CASES)[:7]} or counts
    print(f"{'thousands of instructions':40}", *(f"{name:>20}" for name in in_detail))
    for part in max(in_detail.values(), key=len):
        label = f"  {part.partition(': ')[2]}" if ": " in part else part
        print(f"{label:40}", *(f"{own.get(part, 0) // 1000:20,}" for own in in_detail.values()))
    for title, names in RATIOS.items():
        with contextlib.suppress(KeyError):
            ours, theirs = (counts[name]["total"] + counts[name].get(TRACES, 0) for name in names)
            print(f"With traces, {title}: {ours / theirs:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"some of: {'; '.join(CASES)}")
    parser.add_argument("--inside", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.inside:
        return asyncio.run(count_all(options.inside, options.cases))
    if not (shutil.which("valgrind") and shutil.which("cc")):
        raise SystemExit("make count needs valgrind and a C compiler")
    counts = under_callgrind(options.cases)
    BUILD.mkdir(exist_ok=True)
    (BUILD / "count.json").write_text(json.dumps(counts, indent=2) + "\n")
    print_table(counts)


if __name__ == "__main__":
    main()
