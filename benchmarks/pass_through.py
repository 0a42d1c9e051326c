"""The limit: agents that forward bytes of the given sizes, and do nothing else."""

import sys

from benchmarks.faust_host import run_steps


def forward(size):
    async def step(message):
        return message[:size].ljust(size)

    return step


if __name__ == "__main__":
    run_steps(lambda _: [forward(int(size)) for size in sys.argv[1:]])
