"""The panels on Grafana's built-in PostgreSQL source."""

from collections.abc import Mapping
from dataclasses import dataclass
from inspect import cleandoc

from grafana_foundation_sdk.builders import common, dashboard, geomap, heatmap, table, timeseries
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models import common as style
from grafana_foundation_sdk.models import dashboard as model
from grafana_foundation_sdk.models.geomap import TooltipMode
from grafana_foundation_sdk.models.heatmap import HeatmapColorMode

from deploy.grafana import panels

KIND = "grafana-postgresql-datasource"
SOURCE = model.DataSourceRef(type_val=KIND, uid="${source}")


@dataclass
class Sql(Dataquery):
    """A query and its builder, which the SDK lacks for this source."""

    text: str
    format: str = "table"
    ref_id: str = "A"

    def build(self) -> "Sql":
        return self

    def to_json(self) -> dict[str, object]:
        fields = {"rawSql": cleandoc(self.text), "format": self.format, "refId": self.ref_id}
        return {**fields, "datasource": SOURCE, "editorMode": "code", "rawQuery": True}


def chosen(variable: str) -> str:
    """Its value as a literal. Grafana doubles a ', but also puts a backslash before a "."""
    return f"""replace(${{{variable}:sqlstring}}, '\\"', '"')"""


def offered(column: str) -> str:
    """Grafana expands macros inside literals too, so a text that could be one is left out."""
    return f"strpos({column}, '$' || '__') = 0"


def board(name: str, title: str, since: str, until: str = "now") -> dashboard.Dashboard:
    return panels.board(name, title, since, KIND).time(f"now-{since}", until).refresh("1m")


def choice(name: str, label: str, query: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .label(label)
        .datasource(SOURCE)
        .query(cleandoc(query))
        .refresh(model.VariableRefresh.ON_DASHBOARD_LOAD)
        .sort(model.VariableSort.NATURAL_ASC)
    )


def marks(name: str, colour: str, query: str) -> dashboard.AnnotationQuery:
    return (
        dashboard.AnnotationQuery()
        .name(name)
        .datasource(SOURCE)
        .enable(True)
        .icon_color(colour)
        .target(Sql(query))
    )


def chart(title: str, description: str, unit: str, *queries: str) -> timeseries.Panel:
    panel = panels.empty_chart(title, description, unit).datasource(SOURCE)
    for number, query in enumerate(queries):
        panel.with_target(Sql(query, "time_series", chr(ord("A") + number)))
    return panel


def listing(title: str, description: str, query: str, links: Mapping[str, str] = {}) -> table.Panel:
    """`links` has an address for a column. Columns named `_so` are hidden, and serve the links."""
    panel = table.Panel().title(title).description(description).datasource(SOURCE)
    panel.override_by_regexp("^_.*", [model.DynamicConfigValue("custom.hidden", True)])
    for column, url in links.items():
        link = model.DynamicConfigValue("links", [{"title": "Show", "url": url}])
        panel.override_by_name(column, [link])
    return panel.with_target(Sql(query)).span(12).height(8)


def speed_picture(title: str, description: str, query: str) -> heatmap.Panel:
    """Each series is a row, and is named by a number. Viridis suits the colour-blind."""
    colours = heatmap.HeatmapColorOptions().mode(HeatmapColorMode.SCHEME).scheme("Viridis")
    return (
        heatmap.Panel()
        .title(title)
        .description(description)
        .datasource(SOURCE)
        .with_target(Sql(query, "time_series"))
        .calculate(False)
        .color(colours.steps(32).reverse(False).min(0))
        .filter_values(heatmap.FilterValueRange().le(-1))  # the default hides a standstill
        .rows_frame(heatmap.RowsHeatmapOptions().layout(style.HeatmapCellLayout.UNKNOWN))
        .y_axis(heatmap.YAxisConfig().axis_label("km along the road"))
        .cell_values(heatmap.CellValues().unit("velocitykmh").decimals(0))
        .cell_gap(0)
        .mode(style.TooltipDisplayMode.SINGLE)
        .show_legend()
        .span(24)
        .height(12)
    )


def markers(title: str, description: str, query: str, coloured_by: str) -> geomap.Panel:
    """Orange below 60, blue above, and grey where there is no number."""
    colour = {"field": coloured_by, "fixed": "gray"}
    layer = (
        common.MapLayerOptions()
        .type("markers")
        .name("Sensors")
        .tooltip(True)
        .location(
            common.FrameGeometrySource()
            .mode(style.FrameGeometrySourceMode.COORDS)
            .latitude("latitude")
            .longitude("longitude")
        )
        .config({"showLegend": True, "style": {"color": colour, "size": {"fixed": 6}}})
    )
    steps = [(None, "gray"), (0, "orange"), (60, "blue")]
    thresholds = dashboard.ThresholdsConfig().mode(model.ThresholdsMode.ABSOLUTE)
    return (
        geomap.Panel()
        .title(title)
        .description(description)
        .datasource(SOURCE)
        .with_target(Sql(query))
        .view(geomap.MapViewConfig().id("fit").all_layers(True).padding(10))
        .basemap(common.MapLayerOptions().type("default").name("Map"))
        .layers([layer])
        .tooltip(geomap.TooltipOptions().mode(TooltipMode.DETAILS))
        .color_scheme(dashboard.FieldColor().mode(model.FieldColorModeId.THRESHOLDS))
        .thresholds(thresholds.steps([model.Threshold(*step) for step in steps]))
        .span(24)
        .height(16)
    )
