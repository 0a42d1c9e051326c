import copy

import kubernetes_validate
import pytest
import yaml

from feedsieve.config import load_settings
from feedsieve.streams.agents.stage_list import MAIN_LINE_TOPICS
from feedsieve.streams.kafka.topics import full_name, group_name, topics_in_use
from feedsieve.streams.pipeline.messages import SCORER
from tests.deploy import DEPLOY

FOLDER = DEPLOY / "kubernetes"
KUSTOMIZATION = yaml.safe_load((FOLDER / "kustomization.yaml").read_text())
RESOURCES = {one["kind"]: one for one in (yaml.safe_load((FOLDER / f).read_text()) for f in KUSTOMIZATION["resources"])}
CONFIG_MAPS = {one["name"]: one for one in KUSTOMIZATION["configMapGenerator"]}
VARIABLES = dict(literal.split("=", 1) for literal in CONFIG_MAPS["feedsieve-variables"]["literals"])
POD = RESOURCES["Deployment"]["spec"]["template"]
(WORKER,) = POD["spec"]["containers"]


@pytest.fixture
def settings():
    return load_settings(FOLDER / "feedsieve.toml", environ=VARIABLES)


# kubernetes-validate has no schema for KEDA's ScaledObject.
@pytest.mark.parametrize("kind", sorted(RESOURCES.keys() - {"ScaledObject"}))
@pytest.mark.parametrize("version", ["1.30", "1.37"])
def test_the_manifest_is_valid(kind, version):
    assert kubernetes_validate.validate(RESOURCES[kind], version, strict=True) == version


@pytest.mark.parametrize(("field", "value"), [("enableServiceLink", False), ("terminationGracePeriodSeconds", "40s")])
def test_a_misspelt_or_mistyped_field_is_not(field, value):
    deployment = copy.deepcopy(RESOURCES["Deployment"])
    deployment["spec"]["template"]["spec"][field] = value
    with pytest.raises(kubernetes_validate.ValidationError, match=field):
        kubernetes_validate.validate(deployment, "1.37", strict=True)


def test_the_kustomization_lists_every_manifest():
    assert {path.name for path in FOLDER.glob("*.yaml")} == {"kustomization.yaml", *KUSTOMIZATION["resources"]}


def test_the_selectors_find_the_pods():
    assert RESOURCES["Service"]["spec"]["selector"] == POD["metadata"]["labels"]
    for kind in ("Deployment", "PodDisruptionBudget"):
        assert RESOURCES[kind]["spec"]["selector"]["matchLabels"] == POD["metadata"]["labels"]


def test_the_worker_is_given_its_settings_and_no_stray_variable():
    (mount,), (volume,) = WORKER["volumeMounts"], POD["spec"]["volumes"]
    (file,) = CONFIG_MAPS[volume["configMap"]["name"]]["files"]
    assert WORKER["env"] == [{"name": "FEEDSIEVE_CONFIG", "value": f"{mount['mountPath']}/{file}"}]
    assert POD["spec"]["enableServiceLinks"] is False


def test_a_changed_config_map_reaches_running_pods_and_splits_no_request(settings):
    (mount,), (volume,) = WORKER["volumeMounts"], POD["spec"]["volumes"]
    assert not {"subPath", "subPathExpr"} & mount.keys()
    assert CONFIG_MAPS[volume["configMap"]["name"]]["options"] == {"disableNameSuffixHash": True}
    assert "options" not in CONFIG_MAPS["feedsieve-variables"], "a variable needs a new pod"
    assert settings.worker.hops == "memory"


def test_an_outage_makes_a_worker_unready_and_does_not_restart_it(settings):
    (port,) = WORKER["ports"]
    assert port["containerPort"] == settings.web.port
    for probe, path in {"startupProbe": "/healthz", "livenessProbe": "/healthz", "readinessProbe": "/readyz"}.items():
        assert WORKER[probe]["httpGet"] == {"path": path, "port": port["name"]}


def test_the_grace_period_outlasts_the_drain(settings):
    assert POD["spec"]["terminationGracePeriodSeconds"] >= settings.worker.drain_seconds + 10


def test_scaling_watches_each_filtering_stage(settings):
    scaling = RESOURCES["ScaledObject"]["spec"]
    triggers = [trigger["metadata"] for trigger in scaling["triggers"]]
    assert {trigger["consumerGroup"]: trigger["topic"] for trigger in triggers} == {
        group_name(settings, stage): full_name(settings, topic)
        for stage, (topic, _) in MAIN_LINE_TOPICS.items()
        if stage != SCORER and topic in topics_in_use(settings)
    }
    assert {trigger["bootstrapServersFromEnv"] for trigger in triggers} <= VARIABLES.keys()
    assert scaling["scaleTargetRef"]["name"] == RESOURCES["Deployment"]["metadata"]["name"]
    assert scaling["maxReplicaCount"] <= settings.kafka.partitions


def test_the_api_component_switches_it_on_and_routes_by_its_own_probe():
    component, service, patch = (
        yaml.safe_load((FOLDER / f"api/{name}.yaml").read_text()) for name in ("kustomization", "service", "deployment")
    )
    (variables,) = component["configMapGenerator"]
    assert variables["name"] in CONFIG_MAPS
    assert load_settings(environ=dict(one.split("=") for one in variables["literals"])).api.enabled
    assert service["spec"]["selector"] == POD["metadata"]["labels"]

    deployment = copy.deepcopy(RESOURCES["Deployment"])
    (worker,), (change,) = (one["spec"]["template"]["spec"]["containers"] for one in (deployment, patch))
    assert (change["name"], change["readinessProbe"]["httpGet"]["path"]) == (worker["name"], "/readyz/api")
    worker |= change
    for resource in (deployment, service):
        assert kubernetes_validate.validate(resource, "1.30", strict=True) == "1.30"


def test_no_service_gives_other_pods_a_variable_that_older_clients_refuse():
    manifests = [yaml.safe_load(path.read_text()) for path in FOLDER.rglob("*.yaml")]
    # A headless Service gives no variables.
    (service,) = (one for one in manifests if one["kind"] == "Service" and one["spec"].get("clusterIP") != "None")
    assert not service["metadata"]["name"].startswith("feedsieve")
