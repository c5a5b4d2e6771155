"""Kafka's refusals that no retry mends, each with what a person should do."""

from confluent_kafka import KafkaError

from stream_app.errors import UserError

_ACLS = "Grant the ACLs in docs/security.md."
_ADVICE = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: _ACLS,
    KafkaError.GROUP_AUTHORIZATION_FAILED: _ACLS,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: _ACLS,
    KafkaError.INVALID_SESSION_TIMEOUT: "Set --session-timeout within the brokers' limits.",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "Leave transaction.max.timeout.ms at 15 min or more.",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "Another program uses this group: change --prefix.",
    KafkaError.MSG_SIZE_TOO_LARGE: "Set max.message.bytes to 1 MB or more on roadcast's topics.",
}


def raise_if_fatal(error: KafkaError) -> None:
    if error.code() in _ADVICE:
        text = " ".join(error.str().split()).rstrip(".")
        raise UserError(f"Kafka refuses: {text}. {_ADVICE[error.code()]}") from None
