"""After `make install`, a type checker in the checkout knows feedsieve's modules."""

import re
import subprocess
import sys

import pytest

from tests.support import ROOT

USERS_FILE = """
from feedsieve.filters import PostFilter
from feedsieve.schemas import Post, Request
from feedsieve.streams.client import Client


class Mine(PostFilter):
    def reject(self, request: Request, post: Post) -> str | None:
        return post.txet if Client() else post.text
"""


@pytest.mark.parametrize(
    "checker", [[sys.executable, "-m", "mypy"], ["npx", "--yes", "pyright@1.1.407"]], ids=["mypy", "pyright"]
)
def test_only_the_users_own_mistake_is_an_error(checker, tmp_path):
    (tmp_path / "mine.py").write_text(USERS_FILE)
    result = subprocess.run([*checker, tmp_path / "mine.py"], cwd=ROOT, capture_output=True, text=True)
    errors = [line for line in result.stdout.splitlines() if re.search(r"\b(error|warning):", line)]
    assert errors, result.stdout + result.stderr
    assert all("mine.py:9:" in line for line in errors), errors
    assert any('"txet"' in line for line in errors)
