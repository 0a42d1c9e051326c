"""Which of a schema registry's answers for an id end its message, and which are waited out."""

import contextlib
import json

import pytest

from feedsieve.config import SettingsError
from feedsieve.schemas import BadInputError, schema_json
from feedsieve.streams.codecs import build_codec
from feedsieve.streams.errors import UnavailableError
from feedsieve.streams.kafka.registry import Registry, schemas_to_register
from tests.interop.registry import Gateway
from tests.support import settings_with

OWN_ID, ASKED_ID = 1, 9
SERVED = (200, {"schema": schema_json("label")})
NOT_FOUND = (404, {"error_code": 40403, "message": "Schema 9 not found"})
REFUSALS = [
    (404, {"error_code": 404, "message": "HTTP 404 Not Found"}),
    (404, {"error_code": 0, "message": "an exception that Apicurio has no code for"}),
    (400, {"error_code": 0}),
    (403, {"error_code": 40301}),
    (422, {"error_code": 42201}),
    (200, {"schema": None}),
]


class StandIn:
    """Gives each id's answers in turn, and the last one from then on."""

    def __init__(self):
        self.answers = {OWN_ID: [SERVED]}

    def call(self, method, path, *_):
        if method == "POST":
            return 200, {"id": OWN_ID}
        answers = self.answers[int(path.rpartition("/")[2])]
        return answers.pop(0) if len(answers) > 1 else answers[0]


@pytest.fixture
def stand_in():
    return StandIn()


@pytest.fixture
async def registry(stand_in):
    with Gateway(stand_in) as gateway:
        settings = settings_with(schemas={"registry_url": gateway.url})
        registry = Registry(settings, build_codec(settings))
        await registry.register()
        yield registry
        await registry.close()


@pytest.mark.parametrize(
    "answer",
    [
        *REFUSALS,
        NOT_FOUND,
        (404, {"error_code": 40401}),
        (200, {"schemaType": "PROTOBUF", "schema": 'syntax = "proto3";'}),
        (200, {"schemaType": "JSON", "schema": '{"type": "object"}'}),
        (200, {"schema": json.dumps(["null", "in.another.Subject"]), "references": [{}]}),
    ],
)
async def test_an_id_that_a_working_registry_cannot_serve_is_bad_input_and_no_outage(registry, stand_in, answer):
    stand_in.answers[ASKED_ID] = [answer]
    with pytest.raises(BadInputError, match=f"schema id {ASKED_ID}"):
        await registry.fetch(ASKED_ID)
    assert registry.problem is None


async def test_an_id_that_no_registry_can_have_is_not_asked_for(registry):
    with pytest.raises(BadInputError, match="is it Avro with no id before it"):
        await registry.decode("relation", b"\0" + (2**31).to_bytes(4))
    assert registry.problem is None


@pytest.mark.parametrize(
    ("answer", "of_own_id"),
    [
        *((answer, answer) for answer in [*REFUSALS, (401, {}), (302, {})]),
        *(((status, {"error_code": 50001}), SERVED) for status in (408, 429, 500, 502, 503, 504)),
        ("hang up", SERVED),
        (REFUSALS[0], NOT_FOUND),
    ],
)
async def test_an_answer_that_may_pass_or_that_every_id_gets_is_an_outage(registry, stand_in, answer, of_own_id):
    stand_in.answers = {ASKED_ID: [answer], OWN_ID: [of_own_id]}
    with pytest.raises(UnavailableError):
        await registry.fetch(ASKED_ID)
    assert registry.problem


async def test_an_outage_that_ends_between_two_calls_loses_nothing(registry, stand_in):
    stand_in.answers[ASKED_ID] = [REFUSALS[0], SERVED]
    label = await registry.decode("label", b"\0" + ASKED_ID.to_bytes(4) + b"\0\x0a\x08spam\1\0\0")
    assert (label["target_id"], label["label"], registry.problem) == (5, "spam", None)


class ReadOnly:
    """Each subject holds a schema that is not Avro, and then ours, in another layout than our files have."""

    def __init__(self, refusal):
        self.refusal, self.subjects, self.reads = refusal, {}, None
        for subject, kind, version in schemas_to_register(settings_with(schemas={"registry_url": "http://127.0.0.1"})):
            held = self.subjects.setdefault(subject, ['syntax = "proto3";'])
            held.append(json.dumps(json.loads(schema_json(kind, version))))

    def call(self, method, path, *_):
        _, _, subject, _, *number = path.split("/")
        if method == "POST" or self.reads:
            return self.refusal if method == "POST" else self.reads, {}
        if subject not in self.subjects:
            return 404, {"error_code": 40401}
        if not number:
            return 200, list(range(len(self.subjects[subject])))
        schema_id = 100 * list(self.subjects).index(subject) + int(number[0])
        return 200, {"id": schema_id, "schema": self.subjects[subject][int(number[0])]}


async def started_on(stand_in):
    with Gateway(stand_in) as gateway:
        settings = settings_with(schemas={"registry_url": gateway.url})
        async with contextlib.AsyncExitStack() as stack:
            registry = Registry(settings, codec := build_codec(settings))
            stack.push_async_callback(registry.close)
            await registry.register()
            await registry.require_later_versions()
            assert registry.problem is None
            return [await registry.with_schemas(lambda n=n: codec.header("feed", n)) for n in (1, 2)]


@pytest.mark.parametrize("refusal", [401, 403, 405, 409, 422])
async def test_a_reader_writes_with_the_ids_that_the_registry_holds(refusal):
    first = 100 * list((stand_in := ReadOnly(refusal)).subjects).index("feedsieve.feeds-value")
    assert await started_on(stand_in) == [b"\0" + (first + n).to_bytes(4) for n in (1, 2)]


async def test_a_reader_tells_a_missing_schema_from_an_outage():
    stand_in = ReadOnly(403)
    del stand_in.subjects["feedsieve.labels-value"][2]
    with pytest.raises(SettingsError, match=r"labels-value: .* 403, and does not hold format version 2"):
        await started_on(stand_in)
    del stand_in.subjects["feedsieve.labels-value"]
    with pytest.raises(SettingsError, match=r"labels-value: .* does not hold format version 1"):
        await started_on(stand_in)
    stand_in.reads = 503
    with pytest.raises(UnavailableError, match="503"):
        await started_on(stand_in)


async def test_a_conflict_over_a_schema_that_the_subject_lacks_is_a_wrong_setting():
    stand_in = ReadOnly(409)
    del stand_in.subjects["feedsieve.labels-value"][1:]
    with pytest.raises(SettingsError, match=r"labels-value: .* answered 409$"):
        await started_on(stand_in)
