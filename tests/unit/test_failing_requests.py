"""In `filter` and `compare`, a request that fails costs one line and only itself."""

import pytest
from click.testing import CliRunner

from feedsieve.cli.main import main
from feedsieve.streams.pipeline import by_id
from tests.importing import lines
from tests.support import json_lines, request

FAILING = 'scorer = "tests.plugins:ScoresAsTold"\n[scoring]\non_error = "fail"\n'


class FailsToClose:
    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        raise OSError("the store is gone")

    def score(self, request, batch):
        return batch.tweet_id


def scored(request_id, how=None):
    return request(1, request_id=request_id, attributes={"scores": how} if how else {})


@pytest.fixture
def run(tmp_path):
    def invoke(requests, *settings):
        (tmp_path / "input").write_bytes(lines(requests))
        arguments = ["filter" if len(settings) == 1 else "compare", str(tmp_path / "input"), "--json"]
        for number, text in enumerate(settings):
            (tmp_path / f"{number}.toml").write_text(text)
            arguments += ["--config", str(tmp_path / f"{number}.toml")]
        result = CliRunner().invoke(main, arguments, catch_exceptions=False)
        return result.exit_code, [one["request_id"] for one in json_lines(result.stdout)], result.stderr.splitlines()

    return invoke


@pytest.mark.parametrize("how", ["raises", "short"])
@pytest.mark.parametrize(
    ("settings", "side"), [([FAILING], ""), ([FAILING, FAILING], ""), (["", FAILING], "under B, ")]
)
def test_a_scorer_that_fails(run, settings, side, how):
    status, done, (line,) = run([scored("a"), scored("b", how), scored("c")], *settings)
    assert (status, done) == (1, ["a", "c"])
    assert f"line 2: {side}the scorer failed: " in line


def test_many_failures_in_a_row_do_not_end_the_file(run, monkeypatch):
    monkeypatch.setattr("feedsieve.cli.files.patience._MAX_BAD", 3)
    status, done, told = run([*[scored("a", "raises")] * 4, scored("b")], FAILING)
    assert (status, done, len(told)) == (1, ["b"], 4)


def test_any_other_error_of_one_request(run, monkeypatch):
    scores = by_id.baseline_scores
    monkeypatch.setattr(by_id, "baseline_scores", lambda one, batch: {"b": scores(one, batch)}[one.request_id])
    status, done, (line,) = run([scored("a"), scored("b")], "")
    assert (status, done) == (1, ["b"])
    assert "line 1: KeyError at test_failing_requests.py" in line


def test_a_class_that_fails_to_close_is_named(run):
    status, done, (line,) = run([scored("a")], f'scorer = "{__name__}:FailsToClose"')
    assert (status, done) == (0, ["a"])
    assert "failed to close: OSError" in line
