"""What a checkpoint notes beside each offset that it commits."""

from typing import NamedTuple


class CommitNote(NamedTuple):
    """The metadata of a committed offset. Format 1 had the token alone."""

    token: str = ""
    topic_id: str = ""
    partitions: int = 0  # of the state
    held: int = 0  # how many of them the worker had

    def __str__(self) -> str:
        return ":".join(map(str, self))

    @classmethod
    def read(cls, metadata: str | None) -> "CommitNote":
        token, topic_id, *counts = f"{metadata or ''}:::".split(":")[:4]
        return cls(token, topic_id, *(int(n) if n.isdecimal() else 0 for n in counts))
