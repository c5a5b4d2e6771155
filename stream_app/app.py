"""The service on one page: its topics, its tables, and the agents and timers between them.

readings ─ ingest ─────────┐                        ┌─ forecasts, volatility, rejected
sources ── ingest_sources ─┴─ routed ─ forecasting ─┴─ scores ─ alerting ─ alerts

Import `app` and the topics to add agents of your own: see docs/agents.md.
"""

from stream_app.agents import alerting as alert_steps
from stream_app.agents import forecasting as forecast_steps
from stream_app.agents.forecasting import Step
from stream_app.agents.ingest import Ingested, ReadingsIngest, SourcesIngest
from stream_app.agents.rejections import rejections
from stream_app.agents.silence import Suspects
from stream_app.events import Alert, Forecast, Metering, Rejected, Volatility
from stream_app.faust_app import App, Progress, Stream
from stream_app.kafka.routing import Routed
from stream_app.pipeline.decode import ReadingMessage
from stream_app.pipeline.scores import Scores
from stream_app.state.alert_shard import AlertShard
from stream_app.state.sensor_shard import SensorShard

app = App()

readings = app.topic("{prefix}.readings", key_type=str, value_type=ReadingMessage)
sources = app.topic(pattern="{source}", when=lambda settings: bool(settings.source))
forecasts = app.topic("{prefix}.forecasts", key_type=str, value_type=Forecast)
volatility = app.topic("{prefix}.volatility", key_type=str, value_type=Volatility)
alerts = app.topic("{prefix}.alerts", key_type=str, value_type=Alert)
rejected = app.topic("{prefix}.rejected", key_type=str, value_type=Rejected)
metering = app.topic("{prefix}.metering", key_type=str, value_type=Metering)
# A record for a partition that this worker owns goes to its agent in memory.
routed = app.topic("{prefix}.internal.routed", value_type=Routed)
scores = app.topic("{prefix}.internal.scores", value_type=Scores)

sensors = app.ShardedTable("sensors", SensorShard, help="Each sensor's filters.")
open_alerts = app.ShardedTable("alerts", AlertShard, help="Each sensor's open alerts.")


@app.agent(readings)
async def ingest(stream: Stream) -> None:
    """Decode readings, and bring each to the partition that owns its sensor."""
    decode = ReadingsIngest(app.settings).decode
    async for batch in stream.batches():
        await route(decode(batch))


@app.agent(sources)
async def ingest_sources(stream: Stream) -> None:
    """The same for agencies' own formats."""
    decode = SourcesIngest(app.settings).decode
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


silent, retiring = Suspects(), Suspects()


@app.timer(1.0, most_of_the_time=0.01)
async def look_for_silence(progress: Progress) -> None:
    """Alert on sensors that have stopped, and retire those that stopped long ago."""
    events = alert_steps.call_silent(open_alerts.shards, sensors.shards, silent, progress)
    alerts.send_all(alert_steps.keyed(events, app.count))
    for step in forecast_steps.retire(app.settings, sensors.shards, retiring, progress, app.count):
        await publish(step)


@app.timer(1.0, most_of_the_time=0.01)
async def survey(progress: Progress) -> None:
    """Count the sensors and alerts for the metrics."""
    app.status.survey(sensors.shards, open_alerts.shards, progress.lag)
