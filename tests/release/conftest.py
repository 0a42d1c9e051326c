"""The releases, taken from git history. Where that is missing, tests/formats/ has what they stored."""

import subprocess
import sysconfig
import venv
from pathlib import Path
from typing import NamedTuple

import pytest

from tests.support import ROOT

FORMAT_OF = {"e68459c": 1, "19a86ff": 2}
FOLDERS = ("schemas", "config", "filters", "streams", "sandbox", "cli")

if any(subprocess.run(["git", "cat-file", "-e", one], cwd=ROOT, capture_output=True).returncode for one in FORMAT_OF):
    collect_ignore = ["test_large_relations.py", "test_releases.py"]


class Release(NamedTuple):
    format: int  # the latest format version that it knows
    folder: Path  # has its examples
    python: Path

    def worker(self, *options):
        return [self.python, "-m", "feedsieve.cli", "worker", *options]


@pytest.fixture(scope="session")
def releases(tmp_path_factory):
    """By format. Each is unpacked into a venv that borrows our dependencies. Not compiled, it stores the same."""
    found = {}
    for commit, version in FORMAT_OF.items():
        folder = tmp_path_factory.mktemp(commit)
        venv.create(folder / "venv", symlinks=True)
        (site_packages,) = folder.glob("venv/lib/*/site-packages")
        (site_packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
        (site_packages / "feedsieve").mkdir()
        for target, names in ((site_packages / "feedsieve", FOLDERS), (folder, ["examples"])):
            archive = subprocess.check_output(["git", "archive", commit, *names], cwd=ROOT)
            subprocess.run(["tar", "-x", "-C", target], input=archive, check=True)
        found[version] = Release(version, folder, folder / "venv/bin/python")
    return found


@pytest.fixture(params=FORMAT_OF)
def release(request, releases):
    return releases[FORMAT_OF[request.param]]
