"""`roadcast sink`: the topics' events as rows in PostgreSQL, each exactly once."""
