"""The Kafka and Redis of `feedsieve services`, which outlive the command that started them."""

import contextlib
import fcntl
import json
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import psutil

from feedsieve.sandbox.downloads import cache_folder
from feedsieve.sandbox.services import start_servers


def services_folder() -> Path:
    return cache_folder() / "services"


def bring_up() -> dict[str, str]:
    """Starts them unless both are running. Returns the variables that point at them."""
    with _locked():
        state = _read_state()
        if len(_live_processes(state)) == 2:
            return dict(state["variables"])
        _take_down()
        services_folder().mkdir()
        with contextlib.ExitStack() as started:
            services = start_servers(services_folder(), started)
            servers = [psutil.Process(server.pid) for server in (services.kafka, services.redis) if server]
            processes = [[server.pid, server.name(), _started(server)] for server in servers]
            _state_file().write_text(
                json.dumps({"version": 1, "processes": processes, "variables": services.variables()})
            )
            started.pop_all()
        return services.variables()


def take_down() -> bool:
    """Stops them and deletes their data. False if nothing was running."""
    with _locked():
        return _take_down()


def _take_down() -> bool:
    processes = _live_processes(_read_state())
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    psutil.wait_procs(processes, timeout=3)
    shutil.rmtree(services_folder(), ignore_errors=True)
    return bool(processes)


@contextlib.contextmanager
def _locked() -> Iterator[None]:
    cache_folder().mkdir(parents=True, exist_ok=True)
    with (cache_folder() / "services.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _state_file() -> Path:
    return services_folder() / "state.json"


def _read_state() -> dict[str, Any]:
    try:
        return dict(json.loads(_state_file().read_text()))
    except (OSError, ValueError):
        return {"processes": []}


def _started(process: psutil.Process) -> float:
    """Since boot, because the clock may be set meanwhile."""
    return process.create_time() - psutil.boot_time()


def _live_processes(state: dict[str, Any]) -> list[psutil.Process]:
    """The name and the start time tell our process from a later one with the same id."""
    live = []
    for pid, name, started in state["processes"]:
        with contextlib.suppress(psutil.Error):
            process = psutil.Process(pid)
            if process.name() == name and abs(_started(process) - started) < 1 and process.status() != "zombie":
                live.append(process)
    return live
