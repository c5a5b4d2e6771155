"""Find the topics that `--source` matches."""

import re

from confluent_kafka.admin import AdminClient

from stream_app.errors import UserError
from stream_app.kafka.topics import Topics, partition_counts
from stream_app.settings import Settings


def refuse_own_topics(settings: Settings) -> None:
    for topic in sorted(Topics(settings.prefix).shapes()):
        if settings.source and re.fullmatch(settings.source, topic):
            raise UserError(
                f"--source matches roadcast's own topic {topic}. Narrow the pattern; "
                f"{Topics(settings.prefix).readings} is always read."
            )


def matching(admin: AdminClient, settings: Settings) -> list[str]:
    """Raises Unreachable if the cluster does not answer."""
    only = None if settings.source else Topics(settings.prefix).readings  # a cluster may be vast
    names = partition_counts(admin, settings, only)[0]
    # An empty pattern matches no name; two underscores start Kafka's own topics.
    return sorted(n for n in names if re.fullmatch(settings.source, n) and not n.startswith("__"))
