"""The service on one page: its topics, its tables, and the agents and timers between them.

readings ─ ingest ─────────┐                        ┌─ forecasts, volatility, rejected
sources ── ingest_sources ─┴─ routed ─ forecasting ─┼─ scores ─ alerting ─ alerts
                                                    └─ by_road ─ road_level ─┬─ speeds, queues
                                                                             └─ travel_times

Import `app` and the topics to add agents of your own: see docs/agents.md.
"""

import time
from operator import attrgetter

from stream_app.agents import alerting as alert_steps
from stream_app.agents import forecasting as forecast_steps
from stream_app.agents import roads as road_steps
from stream_app.agents.forecasting import Step
from stream_app.agents.ingest import Ingest, Ingested
from stream_app.agents.rejections import rejections
from stream_app.agents.silence import Suspects
from stream_app.events import (
    Alert,
    Forecast,
    Metering,
    Queue,
    Rejected,
    Speed,
    TravelTime,
    Volatility,
)
from stream_app.faust_app import App, Progress, Stream
from stream_app.kafka.routing import Routed
from stream_app.pipeline.decode import ReadingMessage
from stream_app.pipeline.scores import Scores
from stream_app.roads.observation import RoadNews
from stream_app.roads.stage import RoadOutcome
from stream_app.settings.rules import UnmatchedRules
from stream_app.state.alert_shard import AlertShard
from stream_app.state.road_shard import RoadShard
from stream_app.state.sensor_shard import SensorShard

app = App()
with_speeds = attrgetter("with_speeds")

readings = app.topic("{prefix}.readings", key_type=str, value_type=ReadingMessage)
sources = app.topic(pattern="{source}", when=lambda settings: bool(settings.source))
forecasts = app.topic("{prefix}.forecasts", key_type=str, value_type=Forecast)
volatility = app.topic("{prefix}.volatility", key_type=str, value_type=Volatility)
alerts = app.topic("{prefix}.alerts", key_type=str, value_type=Alert)
rejected = app.topic("{prefix}.rejected", key_type=str, value_type=Rejected)
metering = app.topic("{prefix}.metering", key_type=str, value_type=Metering)
speeds = app.topic("{prefix}.speeds", key_type=str, value_type=Speed, when=with_speeds)
travel_times = app.topic(
    "{prefix}.travel-times", key_type=str, value_type=TravelTime, when=with_speeds
)
queues = app.topic("{prefix}.queues", key_type=str, value_type=Queue, when=with_speeds)
# A record for a partition that this worker owns goes to its agent in memory.
routed = app.topic("{prefix}.internal.routed", value_type=Routed)
scores = app.topic("{prefix}.internal.scores", value_type=Scores)
by_road = app.topic("{prefix}.internal.by-road", value_type=RoadNews, when=with_speeds)

sensors = app.ShardedTable("sensors", SensorShard, help="Each sensor's filters.")
open_alerts = app.ShardedTable("alerts", AlertShard, help="Each sensor's open alerts.")
roads = app.ShardedTable("roads", RoadShard, help="Each road's model and queues.", when=with_speeds)
road_plans = road_steps.PlansAtStart()


@app.agent(readings)
async def ingest(stream: Stream) -> None:
    """Decode readings, and bring each to the partition that owns its sensor."""
    decode = Ingest(app.settings).readings
    async for batch in stream.batches():
        await route(decode(batch))


@app.agent(sources)
async def ingest_sources(stream: Stream) -> None:
    """The same for agencies' own formats."""
    decode = Ingest(app.settings).sources
    async for batch in stream.batches():
        await route(decode(batch))


async def route(ingested: Ingested) -> None:
    for partition, record in ingested.records:
        await routed.send(value=record, partition=partition)
    rejected.send_all(rejections(ingested.refused, app.count))
    app.count("routed", ingested.moved)


@app.agent(routed)
async def forecasting(stream: Stream) -> None:
    """Put each sensor's readings in order, and step its filters."""
    async for batch in stream.batches():
        for step in forecast_steps.take_in(app.settings, sensors.shards, batch):
            await publish(step)


@app.timer(0.25)
async def release_held_readings(progress: Progress) -> None:
    """End the wait of readings whose --grace is over."""
    for step in forecast_steps.release(app.settings, sensors.shards, progress):
        await publish(step)


async def publish(step: Step) -> None:
    keys, its_forecasts, its_volatility = step.encoded(app.status.watched, app.count)
    forecasts.send_encoded(keys, its_forecasts)
    volatility.send_encoded(keys, its_volatility)
    rejected.send_all(rejections(step.refused, app.count))
    if its_scores := step.scores:
        await scores.send(value=its_scores, partition=step.partition)
    plans = road_plans(app.settings)
    for partition, news in road_steps.news(plans, step, app.settings.partitions).items():
        await by_road.send(value=news, partition=partition)


@app.agent(scores)
async def alerting(stream: Stream) -> None:
    """Open and resolve alerts, by how far readings fell from their forecasts."""
    news = alert_steps.ActivityNews(app.settings.partitions)
    async for batch in stream.batches():
        for record in batch.values:
            events = open_alerts.shards[batch.partition].process(record)
            alerts.send_all(alert_steps.keyed(events, app.count))
            for partition, activity in news.for_others(batch.partition, record):
                await scores.send(value=activity, partition=partition)


@app.agent(by_road)
async def road_level(stream: Stream) -> None:
    """Gather each road's sensors by interval, and forecast its speeds and travel times."""
    plans = road_plans(app.settings)
    async for batch in stream.batches():
        for outcome in road_steps.take_in(plans, roads.shards[batch.partition], batch.values):
            publish_road(outcome)


@app.timer(0.25)
async def release_held_roads(progress: Progress) -> None:
    """Go on without the sensors whose --grace is over."""
    for outcome in road_steps.release(app.settings, roads.shards, progress):
        publish_road(outcome)


def publish_road(outcome: RoadOutcome) -> None:
    speeds.send_encoded(*road_steps.encoded_speeds(outcome, app.count))
    travel_times.send_all(road_steps.travel_times(outcome, app.count))
    queues.send_all(road_steps.queues(outcome, app.count))


silent, retiring, rules = Suspects(), Suspects(), UnmatchedRules()


@app.timer(1.0, most_of_the_time=0.01)
async def look_for_silence(progress: Progress) -> None:
    """Alert on sensors that have stopped, and retire those that stopped long ago."""
    events = alert_steps.call_silent(open_alerts.shards, sensors.shards, silent, progress)
    alerts.send_all(alert_steps.keyed(events, app.count))
    for step in forecast_steps.retire(app.settings, sensors.shards, retiring, progress, app.count):
        await publish(step)
    for outcome in road_steps.retire(app.settings, road_plans(app.settings), roads.shards):
        publish_road(outcome)


@app.timer(1.0, most_of_the_time=0.01)
async def survey(progress: Progress) -> None:
    """Count the sensors, alerts and queues for the metrics, and tell of idle rules."""
    app.status.survey(sensors.shards, open_alerts.shards, progress.lag)
    app.status.survey_roads(roads.shards)
    rules.watch(app.settings, sensors, time.monotonic())
