"""Failures that are shown as one line, without a traceback."""


class RoadcastError(Exception):
    """Something went wrong that the message explains in full."""

    exit_status = 1


class UserError(RoadcastError):
    """A mistake that the user can mend. The message says what was wrong and what to do."""

    exit_status = 2
