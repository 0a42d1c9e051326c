"""The guide to changing a rule, run as it is written. This installation stands in for its first block."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from feedsieve.sandbox.downloads import find_kafka_jars
from feedsieve.sandbox.processes import free_ports
from tests.support import ROOT

pytestmark = [pytest.mark.tier("test-all"), pytest.mark.timeout(600)]


def tables_in(output):
    """The rows of each table that DuckDB printed."""
    bodies = re.findall(r"^├─.*?\n(.*?)^└", output, re.DOTALL | re.MULTILINE)
    return [[[cell.strip() for cell in line.split("│")[1:-1]] for line in body.splitlines()] for body in bodies]


def test_a_rule_goes_from_shadow_to_everyone_with_no_restart_and_no_lost_request(tmp_path):
    first, second = map(str, free_ports(2))
    page = next(ROOT.glob("docs/**/changing-a-rule.md")).read_text()
    page = re.sub("806[67]", lambda port: first if port[0] == "8066" else second, page)
    (folder := tmp_path / "work").mkdir()
    (tmp_path / "feedsieve").symlink_to(ROOT)
    (cache := tmp_path / "cache").mkdir()
    (cache / find_kafka_jars().name).symlink_to(find_kafka_jars())
    (folder / "feedsieve.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1])
    installing, *steps = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    assert "pip install" in installing

    script = "set -e\ntrap 'kill $(jobs -p) || true; feedsieve services down' EXIT\n" + "".join(steps)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = os.environ | {"PATH": path, "FEEDSIEVE_CACHE_DIR": str(cache)}
    done = subprocess.run(["bash", "-c", script], cwd=folder, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr

    requests = int(re.search(r"(\d+) requests, 0 lost, 0 degraded", done.stdout)[1])
    assert len((folder / "decisions.jsonl").read_text().splitlines()) == requests > 300
    for port in (first, second):
        log = (folder / f"worker-{port}.log").read_text()
        assert (log.count("ready: running"), log.count("reloaded the settings")) == (1, 3)
    assert "rule:no giveaways" in done.stdout

    removed, reach, arms = tables_in(done.stdout)[-3:]
    assert [row[:3] for row in removed] == [["removed", "mallory", "10"], ["shadowed", "mallory", "10"]]
    assert [int(served) > 0 for _, _, served, _ in reach[-3:]] == [True, True, False]
    assert [(arm, size, float(share) > 0) for arm, _, size, share in arms] == [
        ("false", "10.0", True),
        ("true", "10.0", False),
    ]
