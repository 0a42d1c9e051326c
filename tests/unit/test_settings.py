import pytest
from redis.asyncio.connection import parse_url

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


def from_file(folder, text, **variables):
    (folder / "s.toml").write_text(text)
    return load_settings(folder / "s.toml", environ={f"FEEDSIEVE_{key}": value for key, value in variables.items()})


def test_a_variable_changes_any_key_of_a_profile_that_is_in_the_file(tmp_path):
    text = '[filters.mine]\npath = "a:B"\noptions = {most = 1, word = "a"}\n[profiles.p]\n[profiles.filters.selection]'
    rules = from_file(
        tmp_path,
        text,
        PROFILES_P_SELECTION_FEED_SIZE="3",
        PROFILES_P_FILTERS_AGE_POPULAR_ENGAGEMENT="9",
        PROFILES_P_FILTERS_MINE_SHADOW="true",
        PROFILES_P_FILTERS_MINE_OPTIONS_MOST="2",
        PROFILES_P_FILTERS_MINE_OPTIONS_WORD="7",
        PROFILES_FILTERS_SELECTION_TOP_K="77",
    ).rules
    changed = rules["p"].filters
    assert (rules["p"].selection.feed_size, changed["age"].popular_engagement, changed["mine"].shadow) == (3, 9, True)
    assert (changed["mine"].options, rules["filters"].selection.top_k) == ({"most": 2, "word": "7"}, 77)
    assert rules[None] == from_file(tmp_path, text).rules[None]
    with pytest.raises(SettingsError, match="unknown variable 'FEEDSIEVE_PROFILES_Q_SELECTION_TOP_K'"):
        from_file(tmp_path, text, PROFILES_Q_SELECTION_TOP_K="1")
    with pytest.raises(SettingsError, match="FEEDSIEVE_FILTERS_MINE_OPTIONS_MOST: write the value as in the file"):
        from_file(tmp_path, text, FILTERS_MINE_OPTIONS_MOST="many")


@pytest.mark.parametrize(
    "url",
    [
        "redis://:old@host:1/2",
        "rediss://me:o:l@d@host:1/2",
        "redis://me@host:1?password=old&db=2",
        "unix://me:old@/a.sock?db=2",
    ],
)
def test_the_password_variable_beats_one_in_the_files_url(tmp_path, url):
    text = f'[redis]\nurl = "{url}"'
    redis, rest = from_file(tmp_path, text, REDIS_PASSWORD="new").redis, parse_url(url)
    del rest["password"]
    assert (parse_url(redis.url.get_secret_value()), redis.password.get_secret_value()) == (rest, "new")
    for kept in ({"REDIS_PASSWORD": ""}, {"REDIS_PASSWORD": "new", "REDIS_URL": url}):
        assert from_file(tmp_path, text, **kept).redis.url.get_secret_value() == url


@pytest.mark.parametrize("service", ["FEEDSIEVE", "FEEDSIEVE_API", "FEEDSIEVE_WEB", "FEEDSIEVE_REDIS"])
def test_the_variables_of_a_kubernetes_service_are_no_settings(service):
    link = {"SERVICE_HOST": "127.0.0.1", "SERVICE_PORT": "80", "SERVICE_PORT_MY_HTTP": "80"}
    link |= dict.fromkeys(("PORT", "PORT_80_TCP"), "tcp://127.0.0.1:80")
    link |= {"PORT_80_TCP_PROTO": "tcp", "PORT_80_TCP_PORT": "80", "PORT_80_TCP_ADDR": "127.0.0.1"}
    pod = {f"{service}_{name}": value for name, value in link.items()}
    assert load_settings(environ=pod) == load_settings(environ={})
    assert load_settings(environ=pod | {"FEEDSIEVE_WEB_PORT": "9"}).web.port == 9
    for misspelt in (f"{service}_PROT", "FEEDSIEVE_VISIBILITY_SERVICE_HOST"):
        with pytest.raises(SettingsError, match=f"unknown variable '{misspelt}'"):
            load_settings(environ=pod | {misspelt: "x"})
