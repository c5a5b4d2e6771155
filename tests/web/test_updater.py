import asyncio
from contextlib import closing

from stream_app.kafka.client import connect
from stream_app.kafka.topics import ensure_topics
from stream_app.web import updater as module
from stream_app.web.network import Network
from tests.support.service import wait_until
from tests.web.events import MORNING_S, forecast


def test_a_new_partition_that_had_no_leader_is_tried_again_at_once(service, monkeypatch):
    monkeypatch.setattr(module, "_LIST_EVERY_S", 10**9)
    monkeypatch.setattr(module, "_ASK_EVERY_S", 0.05)
    settings, network = service.settings(partitions=2), Network(100)
    offsets, leaderless = module.TopicFollower._offsets, {(service.topic("forecasts"), 1)}
    asked = set()

    async def offsets_with_leaders(self, places, which):
        asked.update(places)
        return await offsets(self, places - leaderless, which)

    monkeypatch.setattr(module.TopicFollower, "_offsets", offsets_with_leaders)

    def story(updater):
        wait_until(lambda: updater.loaded)
        ensure_topics(settings)
        service.send([forecast(str(number), MORNING_S) for number in range(20)], "forecasts")
        wait_until(lambda: network.sensors and len({topic for topic, _ in asked}) >= 5)
        assert len(network.sensors) < 20
        leaderless.clear()
        wait_until(lambda: len(network.sensors) == 20)

    async def run(updater):
        tasks = [asyncio.create_task(job) for job in (updater.watch(), updater.read())]
        await asyncio.to_thread(story, updater)
        assert not any(task.done() for task in tasks)

    with closing(module.TopicFollower(network, connect(settings), settings)) as updater:
        asyncio.run(run(updater))
