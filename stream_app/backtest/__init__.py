"""Run a file's readings through the stream's own pipeline, and score what it forecast."""
