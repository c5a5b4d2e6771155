"""The dashboards' SQL, expanded as Grafana's documentation and its source say."""

import json
import re
from pathlib import Path
from typing import NamedTuple

FOLDER = Path(__file__).parents[2] / "deploy/grafana/dashboards"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in sorted(FOLDER.glob("*.json"))}


class Query(NamedTuple):
    dashboard: str
    name: str
    kind: str  # a panel's type, "annotation" or "variable"
    sql: str
    panel: dict


def on(source):
    return {n: d for n, d in DASHBOARDS.items() if source in d["templating"]["list"][0]["query"]}


def queries():
    for name, dashboard in on("postgresql").items():
        for variable in dashboard["templating"]["list"][1:]:
            yield Query(name, variable["name"], "variable", variable["query"], {})
        for marks in dashboard["annotations"].get("list", ()):
            yield Query(name, marks["name"], "annotation", marks["target"]["rawSql"], {})
        for panel in dashboard["panels"]:
            for target in panel.get("targets", ()):
                title = f"{panel['title']} {panel['id']}{target['refId']}"
                yield Query(name, title, panel["type"], target["rawSql"], panel)


def expanded(sql, start, end, **variables):
    """The browser puts the variables in. Then the server expands macros anywhere in the text."""

    def literal(found):
        return "'" + str(variables[found[1]]).replace("'", "''").replace('"', '\\"') + "'"

    assert not re.search(r"\$(?!\{\w+:sqlstring\}|__|')", sql), "a variable is not quoted"
    since, until = (f"'{time:%Y-%m-%dT%H:%M:%SZ}'" for time in (start, end))
    macros = {"timeFilter": f"{{}} BETWEEN {since} AND {until}", "timeFrom": since, "timeTo": until}
    sql = re.sub(r"\$\{(\w+):sqlstring\}", literal, sql)
    return re.sub(r"\$__(\w+)\(([^)]*)\)", lambda found: macros[found[1]].format(found[2]), sql)
