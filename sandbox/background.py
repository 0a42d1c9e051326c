"""The Kafka and Redis of `feedsieve services`, which outlive the command that started them."""

import contextlib
import fcntl
import json
import re
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import psutil

from feedsieve.config import SettingsError
from feedsieve.sandbox.downloads import cache_folder
from feedsieve.sandbox.processes import Process
from feedsieve.sandbox.services import start_clusters, start_servers

_HAS_STARTED = re.compile("Kafka Server started|Ready to accept connections")


def services_folder() -> Path:
    return cache_folder() / "services"


def bring_up(as_cluster: bool = False) -> dict[str, str]:
    """Starts them unless they are running. Returns the variables that point at them."""
    with _locked():
        state = _read_state()
        live = _live_processes(state)
        if live and as_cluster != ("cluster" in state):
            running = "one Kafka and one Redis are" if as_cluster else "a cluster is"
            raise SettingsError(f"{running} running; `feedsieve services down` stops that, and deletes its data")
        if live and (as_cluster or len(live) == 2):
            _restart_stopped(state)
            return dict(state["variables"])
        _take_down()
        services_folder().mkdir()
        with contextlib.ExitStack() as started:
            state = _start_cluster(started) if as_cluster else _start_pair(started)
            _state_file().write_text(json.dumps({"version": 1, **state}))
            started.pop_all()
        return dict(state["variables"])


def cluster_servers() -> list[tuple[str, int]]:
    """The name of each server's folder, and its process id."""
    state = _read_state()
    servers = zip(state.get("cluster", ()), state["processes"], strict=False)
    return [(Path(log).parent.name, pid) for (_, log), (pid, *_) in servers]


def _start_pair(started: contextlib.ExitStack) -> dict[str, Any]:
    services = start_servers(services_folder(), started)
    processes = [_identity(server) for server in (services.kafka, services.redis) if server]
    return {"processes": processes, "variables": services.variables()}


def _start_cluster(started: contextlib.ExitStack) -> dict[str, Any]:
    clusters = start_clusters(services_folder(), started)
    servers: list[Process] = [*clusters.kafka.servers, *clusters.redis.servers]
    return {
        "processes": list(map(_identity, servers)),
        "variables": clusters.variables(),
        "cluster": [[server.command, str(server.log)] for server in servers],
    }


def _restart_stopped(state: dict[str, Any]) -> None:
    """With their data, which ends a rehearsed failure. All are launched first, since a broker needs its controller."""
    live, launched = {process.pid for process in _live_processes(state)}, []
    for index, (command, log) in enumerate(state.get("cluster", ())):
        if state["processes"][index][0] not in live:
            launched.append(server := Process(Path(log).parent.name, command, Path(log)))
            server.launch()
            state["processes"][index] = _identity(server)
            _state_file().write_text(json.dumps(state))
    for server in launched:
        server.wait_until(partial(_has_started, server))


def _has_started(server: Process) -> bool:
    return bool(_HAS_STARTED.search(server.output()))


def _identity(server: Process) -> list[Any]:
    process = psutil.Process(server.pid)
    return [process.pid, process.name(), _started(process)]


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
