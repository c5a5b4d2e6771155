"""The parts that all dashboards share, and the panels on Prometheus."""

from collections.abc import Mapping

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model

SOURCE = model.DataSourceRef(type_val="prometheus", uid="${source}")
VEH_H = "suffix: veh/h"


def board(name: str, title: str, since: str, source: str = "prometheus") -> dashboard.Dashboard:
    others = dashboard.DashboardLink("roadcast").type(model.DashboardLinkType.DASHBOARDS)
    return (
        dashboard.Dashboard(f"roadcast: {title}")
        .uid(f"roadcast-{name}")
        .tags(["roadcast"])
        .readonly()
        .refresh("10s")
        .time(f"now-{since}", "now")
        .tooltip(model.DashboardCursorSync.CROSSHAIR)
        .link(others.tags(["roadcast"]).as_dropdown(True))
        .with_variable(dashboard.DatasourceVariable("source").label("Source").type(source))
    )


def filled(empty: dashboard.Dashboard, *parts: object) -> dashboard.Dashboard:
    """A text starts a row."""
    for part in parts:
        empty.with_row(dashboard.Row(part)) if isinstance(part, str) else empty.with_panel(part)
    return empty


def choice(name: str, label: str, series: str, of: str) -> dashboard.QueryVariable:
    """A drop-down of the values that the label `of` has."""
    return (
        dashboard.QueryVariable(name)
        .label(label)
        .datasource(SOURCE)
        .query(f"label_values({series}, {of})")
        .refresh(model.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(model.VariableSort.NATURAL_ASC)
    )


def figure(
    title: str, description: str, query: str, unit: str = "short", colours: str = "text"
) -> stat.Panel:
    """One number. `colours` alternates colours and the values between them: "red 1 green"."""
    words = colours.split()
    bounds = [None, *map(float, words[1::2])]
    steps = [model.Threshold(bound, name) for bound, name in zip(bounds, words[::2], strict=True)]
    return (
        stat.Panel()
        .title(title)
        .description(description)
        .datasource(SOURCE)
        .with_target(prometheus.Dataquery().ref_id("A").expr(query).instant())
        .unit(unit)
        .graph_mode(style.BigValueGraphMode.NONE)
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .thresholds(dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE).steps(steps))
        .span(4)
        .height(4)
    )


def empty_chart(title: str, description: str, unit: str) -> timeseries.Panel:
    legend = common.VizLegendOptions().show_legend(True).placement(style.LegendPlacement.BOTTOM)
    return (
        timeseries.Panel()
        .title(title)
        .description(description)
        .unit(unit)
        .axis_soft_min(0)
        .show_points(style.VisibilityMode.NEVER)
        .legend(legend.display_mode(style.LegendDisplayMode.LIST))
        .tooltip(common.VizTooltipOptions().mode(style.TooltipDisplayMode.MULTI))
        .span(12)
        .height(8)
    )


def chart(title: str, description: str, unit: str, lines: Mapping[str, str]) -> timeseries.Panel:
    """`lines` has a query for each legend."""
    panel = empty_chart(title, description, unit).datasource(SOURCE)
    for number, (name, query) in enumerate(lines.items()):
        target = prometheus.Dataquery().ref_id(chr(ord("A") + number))
        panel.with_target(target.expr(query).legend_format(name).range())
    return panel


def paint(panel: timeseries.Panel, line: str, colour: str, **custom: object) -> None:
    properties = {f"custom.{key}": value for key, value in custom.items()}
    properties["color"] = {"mode": "fixed", "fixedColor": colour}
    panel.override_by_name(line, [model.DynamicConfigValue(*each) for each in properties.items()])


def shade(panel: timeseries.Panel, band: int, opacity: int) -> None:
    """Fill between the lines "lower 80%" and "upper 80%"."""
    lower = f"lower {band}%"
    paint(panel, f"upper {band}%", "blue", fillBelowTo=lower, fillOpacity=opacity, lineWidth=0)
    paint(panel, lower, "blue", lineWidth=0)
