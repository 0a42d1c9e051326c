"""A PostgreSQL and a Kafka Connect with Debezium, on loopback."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import tempfile
import urllib.request
from pathlib import Path

from feedsieve.sandbox.downloads import find_java
from feedsieve.sandbox.processes import Process, free_ports
from tests.interop.maven import built

_JARS = ("dependency:copy-dependencies", "-DincludeScope=runtime")


def _program(name):
    """Debian keeps the server's programs off PATH."""
    found = shutil.which(name) or max(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), default=None)
    assert found, f"there is no {name}; install PostgreSQL"
    return found


class Postgres:
    def __init__(self, port):
        self.port = port

    def run(self, sql, database="app"):
        address = ["-h", "127.0.0.1", "-p", str(self.port), "-U", "postgres", "-d", database]
        command = [_program("psql"), "-XAtq", "-v", "ON_ERROR_STOP=1", *address]
        result = subprocess.run(command, input=sql, capture_output=True, text=True, timeout=60)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()


@contextlib.contextmanager
def running_postgres():
    (port,), user = free_ports(1), "nobody" if os.geteuid() == 0 else None  # it refuses to run as root
    with tempfile.TemporaryDirectory(prefix="feedsieve-postgres-") as folder:

        def run(name, *arguments):
            command = [_program(name), "-D", f"{folder}/data", *arguments]
            subprocess.run(command, user=user, cwd=folder, check=True, stdout=subprocess.DEVNULL, timeout=120)

        if user:
            shutil.chown(folder, user)
        run("initdb", "--username=postgres", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")
        options = f"-h 127.0.0.1 -p {port} -k {folder} -c wal_level=logical -c fsync=off"
        run("pg_ctl", "start", "--log", f"{folder}/log", "-o", options)
        try:
            yield Postgres(port)
        finally:
            run("pg_ctl", "stop", "--mode=immediate")


class Connect(Process):
    """One worker in distributed mode, with shorter waits than by default."""

    def __init__(self, folder, kafka_address):
        (port,) = free_ports(1)
        self.url = f"http://127.0.0.1:{port}"
        properties = {
            "bootstrap.servers": kafka_address,
            "group.id": "connect",
            "listeners": self.url,
            "plugin.path": built("debezium", *_JARS),
            "plugin.discovery": "service_load",
            "key.converter": "org.apache.kafka.connect.json.JsonConverter",
            "value.converter": "org.apache.kafka.connect.json.JsonConverter",
            "scheduled.rebalance.max.delay.ms": 0,
            "offset.flush.interval.ms": 5000,
            "offset.storage.partitions": 1,
            "status.storage.partitions": 1,
        }
        for store in ("config", "offset", "status"):
            properties |= {f"{store}.storage.topic": f"connect-{store}", f"{store}.storage.replication.factor": 1}
        file = folder / "connect.properties"
        file.write_text("".join(f"{key}={value}\n" for key, value in properties.items()))
        java = [find_java(), "-Xmx768m", "-XX:TieredStopAtLevel=1", "-cp", f"{built('connect', *_JARS)}/dependency/*"]
        main = "org.apache.kafka.connect.cli.ConnectDistributed"
        super().__init__("Kafka Connect", [*java, main, str(file)], folder / "connect.log")

    def start(self):
        self.launch()
        self.wait_until(lambda: "Finished starting connectors and tasks" in self.output())
        self.wait_until(lambda: "REST resources initialized" in self.output())

    def has_stored_offsets(self, name):
        with urllib.request.urlopen(f"{self.url}/connectors/{name}/offsets", timeout=30) as answer:
            return bool(json.load(answer)["offsets"])

    def add(self, connector):
        body, headers = json.dumps(connector).encode(), {"Content-Type": "application/json"}
        try:
            urllib.request.urlopen(urllib.request.Request(f"{self.url}/connectors", body, headers), timeout=90).close()
        except urllib.error.HTTPError as error:
            raise AssertionError(error.read().decode()) from None


@contextlib.contextmanager
def running_connect(folder, kafka_address):
    connect = Connect(folder, kafka_address)
    try:
        connect.start()
        yield connect
    finally:
        connect.stop(signal.SIGKILL)
