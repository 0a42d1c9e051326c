"""What a user gets from a wheel or an sdist, outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import zipfile

import pytest

from feedsieve.sandbox.downloads import find_kafka_jars
from feedsieve.sandbox.processes import free_ports
from tests.support import EXAMPLES, ROOT, ids, json_lines

FOLDERS = ["schemas", "config", "filters", "streams", "sandbox", "cli"]


def run(*command, cwd, **variables):
    environment = {**{name: value for name, value in os.environ.items() if name != "PYTHONPATH"}, **variables}
    result = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


@pytest.fixture(scope="module")
def dist(tmp_path_factory):
    """An sdist, and a wheel built from it."""
    folder = tmp_path_factory.mktemp("dist")
    unwanted = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "build", "target", "__pycache__")
    shutil.copytree(ROOT, folder / "source", ignore=unwanted)
    # Optimising would take most of a minute, and every other test runs on optimised modules.
    run(sys.executable, "-m", "build", "--no-isolation", "--outdir", ".", "source", cwd=folder, CFLAGS="-O0 -g0")
    return folder


def install(package, folder, **variables):
    """Into a new venv, which borrows our dependencies but cannot see the editable feedsieve."""
    run(sys.executable, "-m", "venv", "--without-pip", "venv", cwd=folder)
    (site_packages,) = folder.glob("venv/lib/*/site-packages")
    (site_packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    pip = [folder / "venv/bin/python", "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--no-cache-dir"]
    run(*pip, "--ignore-installed", package, cwd=folder, **variables)
    return folder / "venv/bin/feedsieve"


def test_the_wheel_holds_every_file_and_nothing_generic(dist):
    names = zipfile.ZipFile(next(dist.glob("*.whl"))).namelist()
    sources = [path for folder in FOLDERS for path in (dist / "source" / folder).rglob("*") if path.is_file()]
    assert {f"feedsieve/{path.relative_to(dist / 'source')}" for path in sources} <= set(names)
    assert {f"feedsieve/{folder}/py.typed" for folder in FOLDERS} <= set(names)
    assert {name.split("/")[0].split("-")[0] for name in names} == {"feedsieve"}
    assert sum(name.endswith(".so") for name in names) == 4


def test_the_demo_runs_from_the_wheel(dist, tmp_path):
    feedsieve = install(next(dist.glob("*.whl")), tmp_path)
    assert run(feedsieve, "--version", cwd=tmp_path).stdout.split()[1] in next(dist.glob("*.whl")).name
    demo = run(feedsieve, "demo", cwd=tmp_path)
    assert demo.stdout.count("went through Kafka") == 2
    assert "slower path" not in demo.stderr


def test_the_tutorial_prints_what_it_says(dist, tmp_path):
    """Its first block would fetch and build for minutes, so the wheel stands in for that."""
    page = (ROOT / "docs/learn/tutorial.md").read_text().replace("8066", str(*free_ports(1)))
    for name, text in re.findall(r"ave this as `(\S+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL):
        (tmp_path / name).write_text(text)
    installing, *steps = re.findall(r"```sh\n(.*?)```", page, re.DOTALL)
    assert "pip install" in installing
    feedsieve = install(next(dist.glob("*.whl")), tmp_path)
    (cache := tmp_path / "cache").mkdir()
    (cache / find_kafka_jars().name).symlink_to(find_kafka_jars())

    script = "set -e\ntrap 'kill $(jobs -p) || true; feedsieve services down' EXIT\n" + "".join(steps)
    path = f"{feedsieve.parent}{os.pathsep}{os.environ['PATH']}"
    result = run("bash", "-c", script, cwd=tmp_path, PATH=path, FEEDSIEVE_CACHE_DIR=str(cache))
    assert result.stdout == "ok\n" + "".join(re.findall(r"```text\n(.*?)```", page, re.DOTALL))


def test_the_sdist_installs_with_no_c_compiler_and_says_so(dist, tmp_path):
    feedsieve = install(next(dist.glob("*.tar.gz")), tmp_path, CC="/no/such/compiler")
    result = run(feedsieve, "filter", EXAMPLES / "request.json", "--json", cwd=tmp_path)
    assert ids(json_lines(result.stdout)[0]) == [1]
    assert "slower path" in result.stderr
