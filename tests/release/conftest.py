"""The latest release, taken from git history. Where that is missing, tests/formats/ has the golden files of it."""

import subprocess

import pytest

from tests.packaging.test_packages import install
from tests.support import ROOT

RELEASE = "e68459c"

if subprocess.run(f"git cat-file -e {RELEASE}", shell=True, cwd=ROOT, capture_output=True).returncode:
    collect_ignore = ["test_latest_release.py"]


@pytest.fixture(scope="session")
def release(tmp_path_factory):
    """A folder with its `source` and its `venv`. It is not compiled, which saves a minute and stores the same."""
    folder = tmp_path_factory.mktemp("release")
    (folder / "source").mkdir()
    subprocess.run(f"git archive {RELEASE} | tar -x -C '{folder}/source'", shell=True, cwd=ROOT, check=True)
    install(folder / "source", folder, CC="/no/such/compiler")
    return folder
