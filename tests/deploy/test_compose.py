"""What can be told without Docker. .ci/stand-ins/run starts the containers."""

import re

import yaml

from feedsieve.config import load_settings
from feedsieve.streams.http.access import check_api_settings
from tests.deploy import DEPLOY
from tests.support import ROOT

TEXT = (ROOT / "docker-compose.yml").read_text()
# As Compose reads it when no variable is set.
SERVICES = yaml.safe_load(re.sub(r"\$\{\w+:-(.*?)\}", r"\1", TEXT))["services"]
(SETTINGS_MOUNT,) = (volume.split(":") for volume in SERVICES["worker"]["volumes"])
# With the settings file where the host has it.
VARIABLES = {
    name: (value or "").replace(SETTINGS_MOUNT[1], str(ROOT / SETTINGS_MOUNT[0]))
    for name, value in SERVICES["worker"]["environment"].items()
}


def test_every_service_is_checked_and_on_loopback_only():
    for name, service in SERVICES.items():
        assert "healthcheck" in service, name
        assert {port.split(":")[0] for port in service["ports"]} == {"127.0.0.1"}, name


def test_the_cli_still_runs_with_the_files_variables_exported():
    variables = dict.fromkeys(re.findall(r"\$\{(\w+)", TEXT), "1")
    assert "KAFKA_PORT" in variables
    assert load_settings(environ=variables).kafka == load_settings(environ={}).kafka


def test_the_worker_and_the_host_each_use_an_address_that_kafka_advertises():
    advertised = re.findall(r"://([^,]+)", SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"])
    assert advertised == [load_settings(environ=one).kafka.bootstrap_servers for one in ({}, VARIABLES)]


def test_the_worker_is_given_the_folder_of_its_settings_so_that_a_renamed_file_reaches_it():
    assert (ROOT / SETTINGS_MOUNT[0]).is_dir()
    assert VARIABLES["FEEDSIEVE_CONFIG"] == str(DEPLOY / "compose/feedsieve.toml")
    assert load_settings(environ=VARIABLES).digest == load_settings(environ={}).digest


def test_the_worker_starts_with_the_api_on_and_no_token():
    settings = load_settings(environ=VARIABLES | {"FEEDSIEVE_WEB_HOST": "0.0.0.0"})  # as the image sets it
    check_api_settings(settings)
    assert (settings.api.enabled, settings.api.token.get_secret_value()) == (True, "")


def test_the_grace_period_outlasts_the_drain():
    seconds = int(SERVICES["worker"]["stop_grace_period"].removesuffix("s"))
    assert seconds >= load_settings(environ={}).worker.drain_seconds + 10


def test_grafana_is_given_the_dashboard_where_it_looks_for_one():
    mounts = dict(volume.split(":")[:2] for volume in SERVICES["grafana"]["volumes"])
    assert {ROOT / source for source in mounts} == set((DEPLOY / "grafana").iterdir())
    (provider,) = yaml.safe_load((DEPLOY / "grafana/dashboards.yml").read_text())["providers"]
    assert mounts["./deploy/grafana/feedsieve.json"] == provider["options"]["path"] + "/feedsieve.json"


def test_the_image_build_asks_for_every_compiled_module():
    sources = [*ROOT.glob("schemas/**/*.pyx"), *ROOT.glob("filters/**/*.pyx")]
    imported = re.search(r"RUN python -c 'import (feedsieve.*)'", (DEPLOY / "Dockerfile").read_text())[1]
    assert set(imported.split(", ")) == {
        ".".join(["feedsieve", *path.relative_to(ROOT).with_suffix("").parts]) for path in sources
    }
