"""A value that today's worker edits in place, written and read in turns with release 0.2."""

from types import SimpleNamespace

from feedsieve.sandbox import WorkerProcess
from feedsieve.sandbox.processes import free_ports
from tests.release.test_releases import running
from tests.support import ids, post, request
from tests.web import posted

FAMOUS = 7


async def test_each_release_goes_on_from_what_the_other_wrote(releases, feedsieve_variables, tmp_path):
    variables = feedsieve_variables | {"FEEDSIEVE_RELATIONS_ENABLED": "true", "FEEDSIEVE_API_ENABLED": "true"}
    (port,) = free_ports(1)
    old_variables = variables | {"FEEDSIEVE_WEB_PORT": str(port)}
    with (
        WorkerProcess(variables, tmp_path / "new.log") as new,
        running(releases[2].worker("--stages", "scorer"), old_variables, tmp_path / "old.log") as process,
    ):
        process.wait_until(lambda: "ready: running" in process.output())
        old = SimpleNamespace(url=f"http://127.0.0.1:{port}")

        def block(user_id, **fields):
            return {"user_id": user_id, "kind": "blocks", "target": FAMOUS, **fields}

        async def shown_by_both():
            authors = [post(n, author_id=n) for n in (1, 2, 3, 4, 1000, 1001)]
            return [ids(await posted(one, "feed", request(*authors, user_id=FAMOUS))) for one in (old, new)]

        await posted(old, "relations", [block(n) for n in range(1000, 1400)])
        await posted(new, "relations", [block(1), block(2, expires_at_ms=2**62), block(1000, active=False)])
        assert await shown_by_both() == [[3, 4, 1000]] * 2
        await posted(old, "relations", [block(1, active=False), block(2, active=False), block(3)])
        await posted(new, "relations", [block(3, active=False), block(4)])
        assert await shown_by_both() == [[1, 2, 3, 1000]] * 2
