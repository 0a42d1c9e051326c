import pytest

from feedsieve.config import SettingsError, load_settings
from feedsieve.config.policy import DEFAULT_POLICY
from tests.support import cli, settings_with

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]


def test_variables_beat_the_file_which_beats_the_defaults(tmp_path):
    (tmp_path / "s.toml").write_text("[selection]\ntop_k = 7\nfeed_size = 5\n[profiles.p.selection]\ntop_k = 9")
    environ = {
        "FEEDSIEVE_CONFIG": str(tmp_path / "s.toml"),
        "FEEDSIEVE_SELECTION_FEED_SIZE": "3",
        "FEEDSIEVE_FILTERS__AGE__ENABLED": "false",
        "FEEDSIEVE_FILTERS_AUTHOR_GATE_BLOCKED_COUNTRIES": "aq, bv",
    }
    rules = load_settings(environ=environ).rules
    assert [(one.selection.top_k, one.selection.feed_size) for one in rules.values()] == [(7, 3), (9, 3)]
    assert (rules["p"].filters["age"].enabled, rules["p"].filters["age"].max_age_hours) == (False, 48)
    assert rules[None].filters["author_gate"].blocked_countries == ["AQ", "BV"]


@pytest.mark.parametrize(
    ("overrides", "error"),
    [
        ({"kafak": {}}, "unknown setting 'kafak'; did you mean 'kafka'"),
        ({"kafka": {"partition": 1}}, "kafka: unknown key 'partition'; did you mean 'partitions'"),
        ({"kafka": 5}, r"kafka: expected a \[kafka\] section"),
        ({"filters": {"aeg": {}}}, "unknown filter 'aeg'; did you mean 'age'"),
        ({"filters": {"age": {"max_age_hour": 1}}}, "filters.age: .*did you mean 'max_age_hours'"),
        ({"filters": {"top_k": {}}}, r"under \[selection\]"),
        ({"filters": {"vf": {"on_error": "ignore"}}}, "filters.vf.on_error: Input should be 'keep' or 'drop'"),
        ({"profiles": {"p": {"selectoin": {}}}}, "profiles.p: .*did you mean 'selection'"),
        ({"selection": {"feed_size": 0}}, "selection.feed_size: Input should be greater than 0"),
        ({"selection": {"feed_size": True}}, "selection: feed_size: expected a number"),
        ({"redis": {"url": "localhost:6379"}}, "redis.url: expected a URL such as redis://"),
        ({"kafka": {"sasl_mechanism": "PLAIN"}}, "go together"),
        ({"schemas": {"folder": "/no/such/folder"}}, "does not exist"),
    ],
)
def test_a_wrong_setting_is_named(overrides, error):
    with pytest.raises(SettingsError, match=error):
        settings_with(**overrides)


def test_a_misspelt_variable_exits_with_two():
    result = cli("filter", "examples/request.json", variables={"FEEDSIEVE_REDIS_ULR": "x"})
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr == "feedsieve: unknown variable 'FEEDSIEVE_REDIS_ULR'; did you mean 'FEEDSIEVE_REDIS_URL'?\n"


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_settings_and_policy_as_people_save_them(tmp_path, encoding, line_end):
    texts = {
        "s.toml": '# é\n\n[visibility]\npolicy = "p.toml"\n[selection]\ntop_k = "7"\n',
        "p.toml": DEFAULT_POLICY.read_text(),
    }
    for name, text in texts.items():
        (tmp_path / name).write_bytes(text.replace("\n", line_end).encode(encoding))
    settings = load_settings(tmp_path / "s.toml")
    assert (settings.rules[None].selection.top_k, settings.policy) == (7, settings_with().policy)
