"""The live page: read-only, fed from the topics, apart from the workers."""
