"""`feedsieve worker` as a child process."""

import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from feedsieve.sandbox.processes import Process

_SETTINGS = ("FEEDSIEVE_", "OTEL_")
_PASSED_ON = {"FEEDSIEVE_PURE_PYTHON"}


class WorkerProcess(Process):
    """`with` starts it, waits until it is ready, and stops it. It inherits no FEEDSIEVE_ or OTEL_ setting."""

    def __init__(self, variables: Mapping[str, str], log: Path, stages: Sequence[str] = ()) -> None:
        inherited = {k: v for k, v in os.environ.items() if not k.startswith(_SETTINGS) or k in _PASSED_ON}
        command = [sys.executable, "-m", "feedsieve.cli", "worker", *(["--stages", ",".join(stages)] if stages else [])]
        super().__init__("the worker", command, log, {**inherited, "FEEDSIEVE_WEB_PORT": "0", **variables})

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        self.launch()
        self.wait_until(lambda: "ready: running" in self.output())

    @property
    def url(self) -> str:
        """Of its probes, metrics and page, with no slash at the end."""
        found = re.search(r"page are at (http://[^/]+)/", self.output())
        assert found, "the worker has not logged its address"
        return found[1]
