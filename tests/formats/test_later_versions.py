"""Two more format versions, made in a copy of the package, change nothing for records of the present ones."""

import copy
import json
import os
import shutil
import subprocess
import sys

import pytest

from feedsieve.schemas.catalog import LATEST, definition, records_in, versions_of
from tests.support import ROOT, post, request
from tests.writers import EVERY_NEW_FIELD, array, record, small

pytestmark = pytest.mark.tier("test")

NEXT, LAST = LATEST + 1, LATEST + 2
# By version, and then by record. A folder gets only the kinds that hold one of these records.
ADDED = {
    NEXT: {
        "Request": {"trial_flag": "boolean"},
        "UserFeatures": {"trial_choice": "boolean"},
        "Rule": {"trial_tags": array("string")},
        "Candidate": {"trial_count": "long"},
        "Feed": {"edition": "string"},
        "FeedPost": {"badge": "string"},
    },
    LAST: {"Candidate": {"trial_text": "string"}},
}
# The only code that changes: the classes that filters get.
CLASS_FIELDS = {
    "records.py": {"Post": ["trial_count", "trial_text"]},
    "request.py": {"Features": ["trial_choice"], "Request": ["trial_flag"]},
}


def body(*posts, **fields):
    return request(*posts or (1, 2), request_id="r", **fields)


def from_writer(*posts, candidate=(), id_type="long", types=(), **fields):
    schema = small(candidate, id_type=id_type, **dict(types))
    return {"schema": schema, "request": body(*posts, user_features={"blocked_user_ids": []}, **fields)}


WARN = {"name": "two", "words": ["2"], "action": "warn"}
NAMED = post(1) | {"tweet_id": "a", "author_id": "b"}
# Each case with the version that it has on `scoring`.
PRESENT = {
    "plain JSON": (1, {"request": body()}),
    "every field of 2": (2, {"request": EVERY_NEW_FIELD}),
    "a feed in JSON, in 1": (1, {"request": body(), "kafka": {"feeds_format": "json"}}),
    "a feed in JSON, in 2": (2, {"request": body(limit=5), "kafka": {"feeds_format": "json"}}),
    "our own 2, with nothing new": (2, {"schema": definition("request", 2), "request": body()}),
    "another's schema": (1, from_writer()),
    "another's string ids": (2, from_writer(NAMED, id_type="string", user_id="me")),
    "another's tags": (2, from_writer(post(1, tags=["a"]), candidate={"tags": array("string")})),
    "an extra field with a later name": (1, from_writer(types={"trial_flag": "string"}, trial_flag="yes")),
    "and beside string ids": (
        2,
        from_writer(NAMED, id_type="string", types={"trial_flag": "string"}, user_id="me", trial_flag="yes"),
    ),
    "a later field that is null": (1, from_writer(candidate={"trial_count": ["null", "long"]})),
    "a row in 1": (1, {"request": body(), "stored": {"blocked_user_ids": [101]}}),
    "a row in 2, for 1": (1, {"request": body(), "stored": {"rules": [WARN], "muted_user_ids": ["x"]}}),
    "a row in 2, for 2": (2, {"request": body(limit=5), "stored": {"rules": [WARN]}}),
}
LATER_ROW = {"trial_choice": True, "blocked_user_ids": [101], "rules": [WARN | {"trial_tags": ["a"]}]}
LATER = {
    "a request's field": {"request": body(trial_flag=True)},
    "with feeds in 2": {"request": body(trial_flag=True), "kafka": {"feeds_version": 2}},
    "with feeds in 2, in JSON": {
        "request": body(trial_flag=True),
        "kafka": {"feeds_version": 2, "feeds_format": "json"},
    },
    "a feature": {"request": body(user_features={"trial_choice": False})},
    "a candidate's field": {"request": body(post(1, trial_count=7), 2)},
    "another's candidate's field": from_writer(post(1, trial_count=7), candidate={"trial_count": "int"}),
    "the last field": {"request": body(post(1, trial_count=7), post(2, trial_text="half \ud83d"))},
    "another's last field": from_writer(post(1, trial_text="a"), candidate={"trial_text": "string"}),
    "a long text": {"request": body(post(1, trial_text="a" * 2**20))},
    "a later row, for 1": {"request": body(), "stored": LATER_ROW},
    "a later row, for 2": {"request": body(limit=5), "stored": LATER_ROW},
    "a later row, for its own": {"request": body(trial_flag=False), "stored": LATER_ROW},
}


def add_versions(schemas):
    latest = {kind: copy.deepcopy(definition(kind)) for kind in ("request", "viewer", "feed")}
    for version, added in ADDED.items():
        (folder := schemas / f"avro/v{version}").mkdir()
        for kind, schema in latest.items():
            for one in (one for one in records_in(schema) if one["name"] in added):
                at = -1 if one["name"] == "Request" else len(one["fields"])  # the candidates stay last
                fields = added[one["name"]].items()
                one["fields"][at:at] = [{"name": name, "type": ["null", of], "default": None} for name, of in fields]
                (folder / f"{kind}.avsc").write_text(json.dumps(schema))
    (folder / "pin.avsc").write_text(json.dumps(record("Pin", tweet_id=["long", "string"])))
    for name, classes in CLASS_FIELDS.items():
        text = (path := schemas / "model" / name).read_text() + "\n\n\n"
        for title, fields in classes.items():
            end = text.index("\n\n\n", text.index(f"class {title}:"))
            text = text[:end] + "".join(f"\n    {field}: object = None" for field in fields) + text[end:]
        path.write_text(text)


def run(cases, *folders, **variables):
    command = [sys.executable, "-m", "tests.formats.trial_run"]
    variables |= {"PYTHONPATH": os.pathsep.join(map(str, [*folders, ROOT]))}
    given = json.dumps(list(cases.values())).encode()
    output = json.loads(subprocess.check_output(command, input=given, env=os.environ | variables, cwd=ROOT))
    return output | {"results": dict(zip(cases, output["results"], strict=True))}


@pytest.fixture(scope="module")
def today():
    return run({name: case for name, (_, case) in PRESENT.items()})["results"]


@pytest.fixture(scope="module", params=["compiled", "pure Python"])
def trial(request, tmp_path_factory):
    package = tmp_path_factory.mktemp("trial") / "feedsieve"
    add_versions(shutil.copytree(ROOT / "schemas", package / "schemas"))
    cases, is_compiled = {name: case for name, (_, case) in PRESENT.items()} | LATER, request.param == "compiled"
    output = run(cases, package.parent, FEEDSIEVE_PURE_PYTHON="" if is_compiled else "1")
    assert output["is_compiled"] == is_compiled
    return output


def versions_in(result):
    return {kind: one["version"] for kind, one in result["written"].items()}


def test_versions_and_kinds_are_found_from_the_files(trial):
    kinds = trial["kinds"]
    assert (kinds["request"][0][-2:], kinds["feed"][0][-1]) == ([NEXT, LAST], NEXT)
    assert (kinds["label"], kinds["pin"]) == ([list(versions_of("label")), True], [[LAST], True])


@pytest.mark.parametrize("name", PRESENT)
def test_a_record_of_today_is_written_byte_for_byte_as_today(today, trial, name):
    assert today[name]["written"]["request"]["version"] == PRESENT[name][0]
    assert today[name]["page"]
    assert trial["results"][name]["written"] == today[name]["written"]


@pytest.mark.parametrize(
    ("name", "version", "seen"),
    [
        ("a request's field", NEXT, {"trial_flag": True}),
        ("a feature", NEXT, {"trial_choice": False}),
        ("a candidate's field", NEXT, {"counts": [7, None]}),
        ("another's candidate's field", NEXT, {"counts": [7]}),
        ("the last field", LAST, {"counts": [7, None], "trial_texts": [None, "half \ufffd"]}),
        ("another's last field", LAST, {"trial_texts": ["a"]}),
    ],
)
def test_a_later_field_takes_the_version_that_brought_it(trial, name, version, seen):
    result = trial["results"][name]
    assert versions_in(result) == {"request": version, "scored": 1, "visible": 1, "feed": NEXT}
    assert result["seen"] | seen == result["seen"]


def test_a_later_request_gets_its_feed_in_the_version_that_feeds_is_held_to(trial):
    in_avro, in_json = (trial["results"][name] for name in ("with feeds in 2", "with feeds in 2, in JSON"))
    assert versions_in(in_avro) == {"request": NEXT, "scored": 1, "visible": 1, "feed": 2}
    assert list(in_json["written"]["feed"]) == [field["name"] for field in definition("feed", 2)["fields"]]
    assert in_avro["page"] == in_json["page"] == [[1, None], [2, None]]


def test_a_later_text_has_the_limit_of_a_text(trial):
    assert trial["results"]["a long text"]["error"].startswith("candidates[0].trial_text: 1,048,576 is over the limit")


@pytest.mark.parametrize(("asked", "version"), [("1", 1), ("2", 2), ("its own", NEXT)])
def test_a_later_row_reaches_the_last_stage_and_raises_no_version(trial, asked, version):
    result = trial["results"][f"a later row, for {asked}"]
    assert versions_in(result) == {"viewer": NEXT, "request": version, "scored": 1, "visible": 1, "feed": version}
    assert (result["page"], result["seen"]["trial_choice"], result["seen"]["trial_tags"]) == (
        [[2, "two"]],
        True,
        [["a"]],
    )
