import shutil
import subprocess

import yaml

from tests.deploy import DEPLOY
from tests.support import ROOT

FOLDER = DEPLOY / "prometheus"
(GROUP,) = yaml.safe_load((FOLDER / "rules.yml").read_text())["groups"]
ALERTS = {rule["alert"] for rule in GROUP["rules"] if "alert" in rule}


def promtool(*arguments, folder=FOLDER):
    command = ["promtool", *arguments]
    return subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=False)


def test_the_config_and_its_rules_are_valid():
    result = promtool("check", "config", "prometheus.yml")
    assert result.returncode == 0, result.stdout
    assert f"{len(GROUP['rules'])} rules found" in result.stdout


def test_the_rules_pass_their_unit_tests():
    result = promtool("test", "rules", "rules.test.yml")
    assert result.returncode == 0, result.stdout


def test_a_broken_rule_does_not(tmp_path):
    shutil.copy(FOLDER / "rules.test.yml", tmp_path)
    (tmp_path / "rules.yml").write_text((FOLDER / "rules.yml").read_text().replace("ready == 0", "ready == 1"))
    result = promtool("test", "rules", "rules.test.yml", folder=tmp_path)
    assert result.returncode != 0
    assert "FeedsieveNotReady" in result.stdout


def test_each_alert_fires_in_some_unit_test():
    tests = yaml.safe_load((FOLDER / "rules.test.yml").read_text())["tests"]
    assert {case["alertname"] for test in tests for case in test["alert_rule_test"] if "exp_alerts" in case} == ALERTS


def test_each_alert_is_in_the_docs():
    page = (ROOT / "docs/operating/monitoring.md").read_text()
    assert not {alert for alert in ALERTS if f"`{alert}`" not in page}
