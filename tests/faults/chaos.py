"""`make chaos`: a long seeded run of every fault, in random order, under load."""

import argparse
import asyncio
import contextlib
import itertools
import logging
import pickle
import random
import re
import signal
import sys
import tempfile
import traceback
from pathlib import Path
from time import monotonic

from feedsieve.sandbox.services import local_services, start_clusters
from tests.faults import cluster_faults
from tests.faults.cluster_rig import open_cluster_rig
from tests.faults.faults import FAULTS, SCORER_FAULTS
from tests.faults.rig import open_rig
from tests.support import ROOT, eventually

LOGS = ROOT / "build/chaos"


def show(report, checker, outside):
    print(f"  {report}", *(f"  {problem}" for problem in (report.lost + report.wrong)[:10]), sep="\n")
    if report.lost or report.wrong:
        (path := LOGS / f"checker-{'outside' if outside else 'baseline'}.pickle").write_bytes(pickle.dumps(checker))
        print(f"  Every feed and letter is in {path}")


def phases(plan, requests):
    """The last quarter has an outside scorer, and so gets all of the scorer's faults."""
    split = 3 * len(plan) // 4
    first = [fault for fault in plan[:split] if fault not in SCORER_FAULTS]
    second = [fault for at, fault in enumerate(plan) if at >= split or fault in SCORER_FAULTS]
    return (False, first, 3 * requests // 4), (True, second, requests // 4)


async def run_phase(services, outside, plan, requests, rate, rng):
    print(
        "With an outside scorer and visibility service:"
        if outside
        else "With the baseline scorer and the labels table:"
    )
    async with open_rig(services, LOGS, rate=rate, outside=outside) as rig:
        await rig.until_healthy()
        for fault in plan:
            started = monotonic()
            note = await fault(rig, rng)
            await rig.until_healthy()
            print(f"  {fault.__name__:36} healthy again after {monotonic() - started:4.1f} s  {note or ''}", flush=True)
        await eventually(lambda: len(rig.checker.sent_at) >= requests, seconds=requests / 10)
        report = await rig.finish()
    show(report, rig.checker, outside)
    return len(rig.checker.sent_at), report


async def run_on_clusters(clusters, outside, plan, requests, rate, rng):
    """It goes on after a fault whose own checks fail, since the run is long and its feeds still count."""
    print(f"On three brokers and a Redis Cluster, with {'an outside' if outside else 'the baseline'} scorer:")
    print("  Ctrl-C ends the run after the present fault, with a report.")
    done, failed, stopping = 0, [], asyncio.Event()
    async with open_cluster_rig(clusters, LOGS, rate, outside) as rig:
        asyncio.get_running_loop().add_signal_handler(signal.SIGINT, stopping.set)
        await rig.until_healthy()
        for fault in itertools.takewhile(lambda _: not stopping.is_set(), plan):
            started = monotonic()
            try:
                note = await fault(rig, rng)
                await rig.until_healthy()
            except Exception:
                failed.append(fault.__name__)
                note = f"FAILED\n{traceback.format_exc()}"
                await rig.mend()
            done, sent, seconds = done + 1, len(rig.checker.sent_at), monotonic() - started
            print(f"  {sent:7,} {fault.__name__:40} healthy again after {seconds:4.1f} s  {note or ''}", flush=True)
        await eventually(lambda: len(rig.checker.sent_at) >= requests or stopping.is_set(), seconds=requests / 10)
        report = await rig.finish()
    print("  " + ", ".join(f"{count:,} {kind}" for kind, count in rig.traffic.items()))
    show(report, rig.checker, outside)
    return (len(rig.checker.sent_at), report), done, failed, stopping.is_set()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cluster", action="store_true", help="on three brokers and a Redis Cluster")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, help="by default three rounds")
    parser.add_argument("--only", default="", help="a regular expression for the names of the faults")
    parser.add_argument("--requests", type=int, help="at least this many: 20,000, or 25,000 on a cluster")
    parser.add_argument("--rate", type=float, help="the most requests a second: 80, or 25 on a cluster")
    options = parser.parse_args()
    logging.disable(logging.ERROR)  # the rig's own clients complain of every fault
    LOGS.mkdir(parents=True, exist_ok=True)

    # On two cores, more would saturate the workers. Calls then go first, and each check by Kafka waits for a minute.
    faults, requests, rate = (cluster_faults.FAULTS, 25_000, 25) if options.cluster else (FAULTS, 20_000, 80)
    if not (faults := [fault for fault in faults if re.search(options.only, fault.__name__)]):
        parser.error("--only matches no fault")
    count, requests, rate, rng = (
        options.faults or 3 * len(faults),
        options.requests or requests,
        options.rate or rate,
        random.Random(options.seed),
    )
    plan = [fault for _ in range(0, count, len(faults)) for fault in rng.sample(faults, len(faults))][:count]
    if options.cluster:
        with tempfile.TemporaryDirectory(prefix="feedsieve-") as folder, contextlib.ExitStack() as started:
            clusters = start_clusters(Path(folder), started)
            results, count, failed = [], 0, []
            for phase in phases(plan, requests):
                result, done, names, is_stopped = asyncio.run(run_on_clusters(clusters, *phase, rate, rng))
                results, count, failed = [*results, result], count + done, failed + names
                if is_stopped:
                    break
    else:
        with local_services() as services:
            results, failed = [asyncio.run(run_phase(services, *one, rate, rng)) for one in phases(plan, requests)], []
    lost, wrong = (sum(len(getattr(report, kind)) for _, report in results) for kind in ("lost", "wrong"))
    print(f"{sum(count for count, _ in results):,} requests, {count} faults: {lost} lost, {wrong} wrong")
    if failed:
        print(f"These faults did not go as they must: {', '.join(failed)}")
    sys.exit(bool(lost or wrong or failed))


if __name__ == "__main__":
    main()
