"""The deployment files, read."""

from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"


def read(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def alert_rules():
    return [rule for group in read("prometheus/alerts.yml")["groups"] for rule in group["rules"]]
