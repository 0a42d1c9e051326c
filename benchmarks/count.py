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
# Each case's number of candidates, whether its hops are in memory, and its settings.
CASES = {
    "60, in memory": (60, True, {}),
    "60, encoded": (60, False, {}),
    "1,500, in memory": (1500, True, {}),
    "1,500, encoded": (1500, False, {}),
    "1,500, author gate": (1500, False, AUTHOR_GATE),
    "by id, in memory": (1500, True, POSTS),
    "by id, encoded": (1500, False, POSTS),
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


async def through_stages(stages, value, in_memory, clock):
    counts, message = Counter(), Incoming(value, NOW)
    for name, stage in stages.by_name.items():
        started = clock()
        outcome = await stage(message)
        message = message.after(outcome) if in_memory else Incoming(outcome.value, NOW)
        counts[name] = (ended := clock()) - started
        for report in outcome.reports:
            counts[f"{name}: {report.step.name}"] += report.seconds
        if outcome.reports:
            encoded_trace(name, 1, outcome)
            counts[TRACES] += clock() - ended
    return counts


async def warmed_up(name, requests, posts):
    """Only with the author gate on has it met the counted requests, whose authors are then in the cache."""
    _, in_memory, overrides = CASES[name]
    pipeline = InMemoryPipeline(load_settings(overrides=overrides, environ={}))
    for post in posts:
        pipeline.add_post(post)
    for value in requests if overrides is AUTHOR_GATE else requests[:WARM_UP]:
        await through_stages(pipeline._stages, value, in_memory, int)
    return pipeline._stages


async def count_all(folder, names):
    author_facts.HOLD_SECONDS = math.inf  # under callgrind a minute passes in a few requests
    requests, counts = pickle.loads((folder / "requests").read_bytes()), {}
    stages = {name: await warmed_up(name, *requests[name]) for name in names}
    gc.disable()
    clock = InstructionClock(folder)
    for name in names:
        totals, (_, in_memory, _), counted = Counter(), CASES[name], requests[name][0][WARM_UP:]
        runner.perf_counter = int
        for value in counted:
            totals.update(await through_stages(stages[name], value, in_memory, clock))
        # The filters are counted in a pass of their own, since each reading of the clock adds a little.
        runner.perf_counter = clock
        for value in counted[:2]:
            by_filter = await through_stages(stages[name], value, in_memory, int)
            totals.update({part: count * COUNTED // 2 for part, count in by_filter.items()})
        total = sum(totals[stage] for stage in stages[name].by_name)
        counts[name] = {part: count // COUNTED for part, count in {"total": total, **totals}.items()}
    (folder / "counts").write_text(json.dumps(counts))


@cache
def requests_of(candidates, is_by_id):
    """The messages, and the posts that the table must have for them."""
    made = [make_request(number, NOW, candidates=candidates) for number in range(WARM_UP + COUNTED)]
    if not is_by_id:
        return [stored_form("request", request) for request in made], []
    requests, posts = zip(*map(by_id, made), strict=True)
    return [stored_form(BY_ID, request) for request in requests], [post for own in posts for post in own]


def under_callgrind(names):
    with tempfile.TemporaryDirectory() as made:
        folder, source = Path(made), Path(__file__).with_name("instruction_clock.c")
        subprocess.run(["cc", "-shared", "-fPIC", "-O", "-o", folder / "clock.so", source], check=True)
        requests = {name: requests_of(CASES[name][0], CASES[name][2] is POSTS) for name in names}
        (folder / "requests").write_bytes(pickle.dumps(requests))
        callgrind = ["valgrind", "-q", "--tool=callgrind", "--instr-atstart=no", f"--callgrind-out-file={folder}/dump"]
        command = [*callgrind, sys.executable, "-m", "benchmarks.count", "--inside", folder, *names]
        subprocess.run(command, check=True, env=os.environ | STEADY)
        return json.loads((folder / "counts").read_text())


def print_table(counts):
    print(f"{'thousands of instructions':40}", *(f"{name:>18}" for name in counts))
    for part in max(counts.values(), key=len):
        label = f"  {part.partition(': ')[2]}" if ": " in part else part
        print(f"{label:40}", *(f"{own.get(part, 0) // 1000:18,}" for own in counts.values()))
    with contextlib.suppress(KeyError):
        on, off = (counts[name]["total"] + counts[name][TRACES] for name in ("1,500, author gate", "1,500, encoded"))
        print(f"With traces, the author gate on and its cache warm against off: {on / off:.2f}")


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
