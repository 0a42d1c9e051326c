"""TLS, passwords and an ACL user, against a real Redis."""

from urllib.parse import quote

import pytest

from feedsieve.config import load_settings
from feedsieve.streams.client import UnavailableError
from feedsieve.streams.redis.connection import Redis
from tests.security.secured_servers import REDIS_PASSWORD, REDIS_USER_PASSWORD
from tests.security.support import assert_serves_a_feed, run_command


def with_credentials_in_url(variables, credentials):
    url = variables["FEEDSIEVE_REDIS_URL"].replace("://", f"://{credentials}@")
    return variables | {"FEEDSIEVE_REDIS_URL": url, "FEEDSIEVE_REDIS_PASSWORD": ""}


async def refusal(variables):
    with pytest.raises(UnavailableError) as raised:
        async with Redis(load_settings(environ=variables)):
            pass
    return str(raised.value)


async def test_a_worker_gets_through_with_the_password_in_the_url(variables, tmp_path):
    await assert_serves_a_feed(with_credentials_in_url(variables, f":{quote(REDIS_PASSWORD, safe='')}"), tmp_path)


async def test_a_worker_gets_through_as_the_documented_acl_user(variables, tmp_path):
    variables = with_credentials_in_url(variables, "feedsieve") | {"FEEDSIEVE_REDIS_PASSWORD": REDIS_USER_PASSWORD}

    await assert_serves_a_feed(variables, tmp_path)


async def test_a_missing_password_is_named(variables):
    assert "(the password is wrong or missing)" in await refusal(variables | {"FEEDSIEVE_REDIS_PASSWORD": ""})


async def test_a_certificate_for_another_name_is_not_trusted(variables):
    by_name = variables["FEEDSIEVE_REDIS_URL"].replace("127.0.0.1", "localhost")

    assert "certificate is not valid for 'localhost'" in await refusal(variables | {"FEEDSIEVE_REDIS_URL": by_name})


def test_a_refused_worker_says_one_line_and_exits(redis, variables, certificates):
    for changed, cause in [
        (with_credentials_in_url(variables, ":a-guess"), "the password is wrong or missing"),
        (variables | {"FEEDSIEVE_REDIS_CA_FILE": certificates.another_ca}, "certificate verify failed"),
    ]:
        status, output = run_command(changed | {"FEEDSIEVE_LOGGING_LEVEL": "warning"}, "worker")

        (line,) = output.splitlines()
        assert status == 3
        assert line.startswith(f"feedsieve: cannot reach Redis at {redis.tls_address} (")
        assert cause in line
        assert "a-guess" not in line
