"""The worker: Faust agents fed by one consumer, and committed by one transactional producer."""
