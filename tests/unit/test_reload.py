"""The reloader on real files and a clock that jumps, with the real steps behind it."""

import asyncio
import logging
import os
import sys
from asyncio import sleep
from collections import Counter
from contextlib import asynccontextmanager

import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.config.policy import DEFAULT_POLICY, HOME
from feedsieve.filters.engine.plugins import UsersFilter
from feedsieve.filters.engine.queries import Labels
from feedsieve.streams.monitoring.metrics import Metrics
from feedsieve.streams.worker.preflight import build_parts
from feedsieve.streams.worker.reload.files import SettingsFiles
from feedsieve.streams.worker.reload.reloader import Reloader
from feedsieve.streams.worker.watched_tables import WatchedTables
from tests.support import settings_with

POLICY = DEFAULT_POLICY.read_text()
LENIENT = POLICY.replace('spam = "drop"', 'spam = "warn"')
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has inotify")


def size(feed_size):
    return f"[selection]\nfeed_size = {feed_size}\n"


def rules(*names):
    return "".join(f'[[filters.feed_rules.rules]]\nname = "{name}"\nwords = ["{name}"]\n' for name in names)


class Worker:
    def __init__(self, path, environ):
        files = SettingsFiles(path, environ)
        self.stages = build_parts(files.at_start.settings(), []).stages
        self.rulebooks = self.stages.rulebooks
        self.reloader = Reloader(files, self._take_up)
        self.status = self.reloader.status
        self.taken = []

    async def _take_up(self, settings):
        await self.rulebooks.take_up(settings)
        self.taken.append(settings)

    @property
    def settings(self):
        return self.rulebooks.current.settings

    @property
    def size(self):
        return self.settings.rules[None].selection.feed_size

    def rule_names(self):
        return [[one.name for one in taken.rules[None].filters["feed_rules"].rules] for taken in self.taken]

    def on_spam(self, profile=None):
        return self.settings.rules[profile].policy.action("spam", HOME, "hide", None)

    def metrics(self):
        return {one.name: (one.labels, one.value) for family in self.status.collect() for one in family.samples}


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "feedsieve.toml").write_text(size(5))
    return path


@pytest.fixture
def running(clock, file, caplog):
    caplog.set_level(logging.INFO, "feedsieve")

    @asynccontextmanager
    async def run(path=file, **environ):
        worker = Worker(path, environ)
        await worker.stages.open()
        task = asyncio.create_task(worker.reloader.run())
        await sleep(1)
        try:
            yield worker
            assert not task.done()
        finally:
            task.cancel()
            await asyncio.wait([task])
            await worker.stages.close()

    return run


def logged(caplog, words):
    return [line for line in caplog.messages if words in line]


def digest_of(path):
    return load_settings(path, environ={}).digest


def by_rename(path, text):
    path.with_suffix(".new").write_text(text)
    path.with_suffix(".new").replace(path)


def with_the_same_time(path, text):
    before = path.stat()
    path.write_text(text)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert (path.stat().st_size, path.stat().st_ino) == (before.st_size, before.st_ino)


def with_a_backup(path, text):
    path.rename(path.with_suffix(".bak"))
    path.write_text(text)


@pytest.mark.parametrize("save", [by_rename, with_the_same_time, with_a_backup])
async def test_a_saved_file_is_in_force_within_three_seconds_and_is_logged(running, file, caplog, save):
    async with running() as worker:
        old, since = digest_of(file), worker.status.since_ms
        save(file, size(7))
        await sleep(3)
        assert worker.size == 7
        assert worker.metrics()["feedsieve_settings_info"] == ({"digest": digest_of(file)}, 1)
        assert worker.status.since_ms > since
        await sleep(60)
    assert caplog.messages == [f"reloaded the settings, from {old} to {digest_of(file)}: selection.feed_size"]


async def test_a_config_maps_swapped_link_brings_both_files_at_once(running, tmp_path):
    def publish(version, feed_size, policy):
        (folder := tmp_path / version).mkdir()
        (folder / "mounted.toml").write_text(size(feed_size) + '[visibility]\npolicy = "policy.toml"\n')
        (folder / "policy.toml").write_text(policy)
        (tmp_path / "..data_tmp").symlink_to(version)
        (tmp_path / "..data_tmp").replace(tmp_path / "..data")

    publish("..1", 5, POLICY)
    for name in ("mounted.toml", "policy.toml"):
        (tmp_path / name).symlink_to(f"..data/{name}")
    async with running(tmp_path / "mounted.toml") as worker:
        publish("..2", 6, LENIENT)
        await sleep(3)
        assert (worker.size, worker.on_spam(), len(worker.taken)) == (6, "warn", 1)


async def test_a_profiles_policy_is_followed_from_when_it_is_named_even_if_it_comes_later(running, file, caplog):
    policy = file.parent / "later/arm.toml"
    async with running() as worker:
        file.write_text(size(6) + '[profiles.arm.visibility]\npolicy = "later/arm.toml"\n')
        await sleep(3)
        assert (worker.size, worker.status.reload_error) == (5, f"cannot read {policy}: No such file or directory")
        policy.parent.mkdir()
        policy.write_text(LENIENT)
        await sleep(3)
        assert (worker.on_spam(), worker.on_spam("arm"), worker.status.reload_error) == ("drop", "warn", None)
        policy.write_text(POLICY)
        await sleep(3)
        assert worker.on_spam("arm") == "drop"
    assert "profiles.arm.policy.labels.spam" in logged(caplog, "reloaded")[-1]


async def test_with_no_settings_file_a_variables_policy_is_followed_and_sighup_is_harmless(running, tmp_path):
    (policy := tmp_path / "policy.toml").write_text(POLICY)
    async with running(None, FEEDSIEVE_VISIBILITY_POLICY=str(policy)) as worker:
        worker.reloader.ask()
        await sleep(1)
        assert (worker.taken, worker.status.reload_error) == ([], None)
        policy.write_text(LENIENT)
        await sleep(3)
        assert worker.on_spam() == "warn"


async def test_a_file_that_came_through_a_pipe_is_not_read_again(running):
    reading, writing = os.pipe()
    os.write(writing, size(4).encode())
    os.close(writing)
    async with running(None, FEEDSIEVE_CONFIG=f"/dev/fd/{reading}") as worker:
        worker.reloader.ask()
        await sleep(5)
        assert (worker.size, worker.status.reload_error) == (4, None)
    os.close(reading)


async def test_variables_still_beat_the_file(running, file):
    async with running(FEEDSIEVE_SELECTION_FEED_SIZE="9") as worker:
        file.write_text(size(7) + "top_k = 30\n")
        await sleep(3)
        assert (worker.size, worker.settings.rules[None].selection.top_k) == (9, 30)


async def test_other_keys_keep_their_values_and_are_named_once_without_any(running, file, caplog):
    others = '[redis]\npassword = "hush"\n[visibility]\nservice_url = "http://127.0.0.1:1"\n'
    async with running() as worker:
        for feed_size in (7, 8):
            file.write_text(size(feed_size) + others)
            await sleep(3)
        assert (worker.size, bool(worker.settings.visibility.service_url)) == (8, False)
        assert worker.status.needs_restart == ["redis.password", "visibility.service_url"]
        assert worker.metrics()["feedsieve_restart_needed"] == ({}, 2)
        file.write_text(size(8))
        await sleep(3)
        assert worker.status.needs_restart == []
    assert logged(caplog, "restart") == [
        "a restart is needed for redis.password, visibility.service_url; until then the old values hold"
    ]
    assert "hush" not in caplog.text


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (None, "cannot read"),
        ("", "has no settings"),
        ("# Our rules.\n", "has no settings"),
        (size(7) + "[filters.age", "not valid TOML"),
        (size(7) + "top_j = 3", "did you mean 'top_k'"),
        (size(7) + "\0" * 50, "not valid TOML"),
        (size(7) + "x = " + "[" * 5000, "RecursionError"),
        (size(7) + '[visibility]\npolicy = "a\\u0000b"', "ValueError"),
        (size(7) + '[filters.mine]\npath = "nowhere:Mine"', "cannot import"),
        (size(7) + '[filters.mine]\npath = "tests.plugins:Connected"\noptions.refuses = true', "cannot open it"),
        (size(7) + '[filters.mine]\npath = "tests.plugins:ExitsAtOnce"', "SystemExit"),
        (size(7) + "[api]\nenabled = true\n[web]\nenabled = false", "web.enabled is false"),
        ("# feedsieve: begin\n" + size(7), "may be cut short"),
    ],
    ids=lambda value: repr(value)[-24:],
)
async def test_a_bad_file_changes_nothing_and_is_told_once_until_it_is_reverted(running, file, caplog, text, problem):
    async with running() as worker:
        file.unlink() if text is None else file.write_text(text)
        await sleep(3)
        assert problem in worker.status.reload_error
        worker.reloader.ask()
        await sleep(70)
        assert (worker.taken, worker.metrics()["feedsieve_reload_failed"]) == ([], ({}, 1))
        assert len(logged(caplog, "not reloaded")) == 1
        file.write_text(size(5))
        await sleep(3)
        assert (worker.taken, worker.metrics()["feedsieve_reload_failed"]) == ([], ({}, 0))


@pytest.mark.parametrize("seconds", [35, 70], ids=["between tries", "during one"])
async def test_a_filter_that_never_opens_fails_the_reload_and_holds_up_no_later_one(running, file, seconds):
    async with running() as worker:
        file.write_text('[filters.mine]\npath = "tests.plugins:NeverOpens"')
        await sleep(seconds)
        assert "took too long" in worker.status.reload_error
        file.write_text(size(7))
        await sleep(3)
        assert (worker.size, worker.status.reload_error) == (7, None)


async def test_a_module_that_comes_after_its_settings_is_found_without_another_edit(running, file, monkeypatch):
    monkeypatch.syspath_prepend(file.parent)
    async with running() as worker:
        file.write_text('[filters.mine]\npath = "came_late:KeepsOdd"')
        await sleep(3)
        assert "cannot import" in worker.status.reload_error
        (file.parent / "came_late.py").write_text("from tests.plugins import KeepsOdd")
        await sleep(31)
        assert ("mine" in worker.rulebooks.current.about, worker.status.reload_error) == (True, None)
    del sys.modules["came_late"]


async def test_a_file_that_is_written_in_pieces_comes_into_force_only_whole(running, file):
    async with running() as worker:
        file.write_text("")
        for name in "abcde":
            await sleep(1.5)
            with file.open("a") as appending:
                appending.write(rules(name))
        await sleep(3)
        assert worker.rule_names() == [list("abcde")]


@on_linux
@pytest.mark.parametrize("how", ["in place", "anew", "renamed while open", "by another name"])
async def test_nothing_is_taken_from_a_file_that_its_writer_has_not_closed(running, file, how):
    (other := file.parent / "elsewhere").mkdir()
    (other / "linked").hardlink_to(file)
    written = {"renamed while open": file.with_suffix(".new"), "by another name": other / "linked"}.get(how, file)
    async with running() as worker:
        if how == "anew":
            file.unlink()
        with written.open("w") as writer:
            print(rules("a"), file=writer, flush=True)
            if how == "renamed while open":
                written.replace(file)
            await sleep(4)
            worker.reloader.ask()
            await worker.reloader.look_for(digest_of(file))
            await sleep(60)
            assert worker.taken == []
            assert "has not closed it" in worker.status.reload_error
            writer.write(rules("b"))
        await sleep(3)
        assert (worker.rule_names(), worker.status.reload_error) == ([["a", "b"]], None)


@on_linux
async def test_nor_from_a_policy_that_is_valid_before_its_last_label(running, file):
    start, end = 'unknown = "allow"\n[labels]\nhate = "drop"\n', 'spam = "drop"\n'
    (policy := file.parent / "policy.toml").write_text(start + end)
    async with running(FEEDSIEVE_VISIBILITY_POLICY=str(policy)) as worker:
        with policy.open("w") as writer:
            print(start, file=writer, flush=True)
            await sleep(8)
            writer.write(end)
        await sleep(3)
        assert (worker.taken, worker.status.reload_error) == ([], None)


def test_no_part_of_a_marked_file_is_taken_for_the_whole(file):
    text = f"# feedsieve: begin\n{size(25)}{rules('a', 'b')}# feedsieve: end"
    for length in range(len(text)):
        file.write_text(text[:length])
        reading = SettingsFiles(file, {}).at_start
        assert reading.is_empty or isinstance(reading.outcome, SettingsError), text[:length]
    file.write_text(text + "\n\n", newline="\r\n", encoding="utf-16")
    assert load_settings(file, environ={}).rules[None].selection.feed_size == 25


async def test_an_empty_file_at_start_is_no_failure_and_one_section_brings_the_defaults_back(running, file):
    file.write_text("")
    async with running() as worker:
        for text, expected in {
            "# Soon.": (20, False),
            size(7): (7, False),
            "": (7, True),
            "[filters]": (20, False),
        }.items():
            file.write_text(text)
            await sleep(3)
            assert (worker.size, bool(worker.status.reload_error)) == expected


async def test_sighup_spares_the_wait(running, file):
    async with running() as worker:
        file.write_text(size(7))
        worker.reloader.ask()
        await sleep(0.4)
        assert worker.size == 7


async def test_a_digest_that_another_worker_has_taken_up_is_followed_at_once(running, file, clock):
    async with running() as worker:
        file.write_text(size(7))
        started = clock()
        await asyncio.gather(*(worker.reloader.look_for(digest_of(file)) for _ in range(20)))
        assert (worker.size, len(worker.taken)) == (7, 1)
        assert clock() - started < 0.05


async def test_also_if_the_file_has_changed_again_and_then_the_latest_wins(running, file):
    async with running() as worker:
        digests = []
        for feed_size in (6, 7, 8):
            file.write_text(size(feed_size))
            digests.append(digest_of(file))
            await sleep(1)
        for digest in (digests[1], digests[0]):
            await worker.reloader.look_for(digest)
            assert worker.size == 7
        await sleep(3)
        assert [one.rules[None].selection.feed_size for one in worker.taken] == [7, 8]


async def test_a_digest_that_the_files_do_not_have_hurries_nothing_and_holds_up_few_requests(running, file, clock):
    async with running() as worker:
        file.write_text(size(7))
        started = clock()
        for _ in range(1000):
            await worker.reloader.look_for("0123456789ab")
        assert (worker.taken, clock() - started < 0.05) == ([], True)


async def test_requests_wait_two_seconds_in_all_for_a_filter_that_is_slow_to_open(running, file, clock):
    async with running() as worker:
        file.write_text('[filters.mine]\npath = "tests.plugins:NeverOpens"')
        started = clock()
        for _ in range(5):
            await worker.reloader.look_for(digest_of(file))
        assert clock() - started == pytest.approx(2)


async def test_the_log_names_a_rule_once_and_a_setting_that_cannot_take_effect(running, file, caplog):
    profiles = "[profiles.kept]\n[profiles.arm]\nshare = {}\n"
    file.write_text(profiles.format(0.1) + rules("a", "b", "c"))
    async with running():
        file.write_text(profiles.format(0.2) + "[profiles.new]\n" + size(60) + rules("d", "a", "b") + "shadow = true")
        await sleep(3)
    (line,) = logged(caplog, "reloaded")
    assert line.partition(": ")[2].split(", ") == [
        "selection.feed_size",
        'filters.feed_rules.rules."d"',
        'filters.feed_rules.rules."b".shadow',
        'filters.feed_rules.rules."c"',
        "profiles.arm.share",
        "profiles.new",
    ]
    assert logged(caplog, "a page holds 50 posts")


async def test_a_table_that_only_the_new_steps_read_is_watched_from_then_on(kafka, monkeypatch):
    monkeypatch.setattr(UsersFilter, "reads", lambda _: [Labels])
    settings = settings_with(visibility={"service_url": "http://127.0.0.1:1"})
    parts = build_parts(settings, [])
    watched = WatchedTables(kafka, parts.tables, settings, Metrics(settings, [], Counter()), ["pre-scoring"])
    watched.follow(parts.stages)
    assert (watched.staleness(), parts.tables.labels.freshness) == ({}, None)

    started = []
    monkeypatch.setattr(
        "feedsieve.streams.agents.mirrors.watch.TableWatch.run", lambda one: sleep(0, started.append(one))
    )
    task = asyncio.create_task(watched.run())
    with_mine = settings_with(filters={"mine": {"path": "tests.plugins:KeepsOdd"}})
    await parts.stages.rulebooks.take_up(settings.model_copy(update={"rules": with_mine.rules}))
    for _ in range(2):
        watched.follow(parts.stages)
    await sleep(1)
    assert (list(watched.staleness()), len(started)) == (["labels"], 1)
    assert parts.tables.labels.freshness and "labels" in watched.problem
    task.cancel()
    await parts.stages.close()
