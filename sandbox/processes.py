"""A child process with a log file, which is started, awaited and stopped by its id."""

import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import islice
from pathlib import Path

from feedsieve.streams.errors import UnavailableError

_START_SECONDS = 90
# Below those that the system gives to outgoing connections, one of which could take a port while its server starts.
_PORTS = range(10_000, 32_768)


def free_ports(count: int) -> list[int]:
    ports = list(islice(filter(_is_free, random.SystemRandom().sample(_PORTS, 100 + count)), count))
    if len(ports) < count:
        raise UnavailableError("cannot listen on any port of 127.0.0.1")
    return ports


def _is_free(port: int) -> bool:
    try:
        socket.create_server(("127.0.0.1", port)).close()
    except OSError:
        return False
    return True


class Process:
    def __init__(self, name: str, command: Sequence[str], log: Path, environment: Mapping[str, str] | None = None):
        self.name = name
        self.log = log
        self.command = command
        self._environment = environment
        self._log_start = 0
        self._child: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int:
        assert self._child, f"{self.name} was not started"
        return self._child.pid

    def is_running(self) -> bool:
        return self._child is not None and self._child.poll() is None

    def launch(self) -> None:
        with self.log.open("ab") as log:
            self._log_start = log.tell()
            # In its own session, so that Ctrl-C reaches only us, and we stop things in order.
            self._child = subprocess.Popen(
                self.command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                env=self._environment,
                start_new_session=True,
            )

    def output(self) -> str:
        """What it has logged since it was last launched."""
        return self.log.read_bytes()[self._log_start :].decode(errors="replace")

    def wait_until(self, is_up: Callable[[], object]) -> None:
        deadline = time.monotonic() + _START_SECONDS
        while not is_up():
            if not self.is_running() or time.monotonic() > deadline:
                last_lines = " | ".join(self.output().strip().splitlines()[-3:])
                status = self._child and self._child.poll()
                how = f"within {_START_SECONDS} s" if status is None else f"(exit status {status})"
                raise UnavailableError(f"{self.name} did not start {how}: {last_lines[-600:] or 'it logged nothing'}")
            time.sleep(0.05)

    def send_signal(self, number: int) -> None:
        if self._child:
            self._child.send_signal(number)

    def stop(self, number: int = signal.SIGTERM, timeout: float = 30) -> int | None:
        """Returns its exit status. It is killed if it has not gone after `timeout` seconds."""
        if not self._child:
            return None
        self._child.send_signal(number)
        self._child.send_signal(signal.SIGCONT)
        try:
            return self._child.wait(timeout)
        except subprocess.TimeoutExpired:
            self._child.kill()
            return self._child.wait()
