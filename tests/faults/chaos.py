"""`make chaos`: a long seeded run of every fault, in random order, under load."""

import argparse
import asyncio
import logging
import random
import sys
from time import monotonic

from feedsieve.sandbox.services import local_services
from tests.faults.faults import FAULTS
from tests.faults.rig import open_rig
from tests.support import ROOT, eventually


async def run_phase(services, outside, plan, requests, rng):
    folder = ROOT / "build/chaos"
    folder.mkdir(parents=True, exist_ok=True)
    print(
        "With an outside scorer and visibility service:"
        if outside
        else "With the baseline scorer and the labels table:"
    )
    async with open_rig(services, folder, rate=80, outside=outside) as rig:
        await rig.until_healthy()
        for fault in plan:
            started = monotonic()
            note = await fault(rig, rng)
            await rig.until_healthy()
            print(f"  {fault.__name__:36} healthy again after {monotonic() - started:4.1f} s  {note or ''}", flush=True)
        await eventually(lambda: len(rig.checker.sent_at) >= requests, seconds=requests / 10)
        report = await rig.finish()
    print(f"  {report}", *(f"  {problem}" for problem in (report.lost + report.wrong)[:10]), sep="\n")
    return len(rig.checker.sent_at), report


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--faults", type=int, default=3 * len(FAULTS))
    parser.add_argument("--requests", type=int, default=20_000, help="at least this many")
    options = parser.parse_args()
    logging.disable(logging.ERROR)  # the rig's own clients complain of every fault

    rng = random.Random(options.seed)
    plan = [fault for _ in range(0, options.faults, len(FAULTS)) for fault in rng.sample(FAULTS, len(FAULTS))]
    plan, split = plan[: options.faults], 3 * options.faults // 4
    with local_services() as services:
        results = [
            asyncio.run(run_phase(services, False, plan[:split], 3 * options.requests // 4, rng)),
            asyncio.run(run_phase(services, True, plan[split:], options.requests // 4, rng)),
        ]
    lost, wrong = (sum(len(getattr(report, kind)) for _, report in results) for kind in ("lost", "wrong"))
    print(f"{sum(count for count, _ in results):,} requests, {len(plan)} faults: {lost} lost, {wrong} wrong")
    sys.exit(bool(lost or wrong))


if __name__ == "__main__":
    main()
