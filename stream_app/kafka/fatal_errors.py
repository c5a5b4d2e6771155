"""Kafka's refusals that no retry mends, each with what a person should do."""

from confluent_kafka import KafkaError

from stream_app.errors import UserError

_ACLS = "Grant the ACLs in docs/security.md."
_TRANSACTIONS = "roadcast needs brokers with transactions, such as Apache Kafka 2.5 or later."
_ADVICE = {
    KafkaError.TOPIC_AUTHORIZATION_FAILED: _ACLS,
    KafkaError.GROUP_AUTHORIZATION_FAILED: _ACLS,
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: _ACLS,
    KafkaError.INVALID_SESSION_TIMEOUT: "Set --session-timeout within the brokers' limits.",
    KafkaError.INVALID_TRANSACTION_TIMEOUT: "Leave transaction.max.timeout.ms at 15 min or more.",
    KafkaError.INCONSISTENT_GROUP_PROTOCOL: "Another program uses this group: change --prefix.",
    KafkaError.MSG_SIZE_TOO_LARGE: "Set max.message.bytes to 1 MB or more on roadcast's topics.",
    KafkaError.RECORD_LIST_TOO_LARGE: "Set segment.bytes to 1 MB or more on roadcast's topics.",
    KafkaError.INVALID_RECORD: (
        "Check the topics that roadcast writes: with cleanup.policy=compact or schema validation, "
        "Kafka refuses some messages."
    ),
    KafkaError.INVALID_TIMESTAMP: "Check this machine's clock against the brokers'.",
    KafkaError.INVALID_REQUIRED_ACKS: _TRANSACTIONS,
    KafkaError.UNSUPPORTED_FOR_MESSAGE_FORMAT: _TRANSACTIONS,
    KafkaError.UNSUPPORTED_VERSION: _TRANSACTIONS,
    KafkaError._UNSUPPORTED_FEATURE: _TRANSACTIONS,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED: _ACLS,
}


def raise_if_fatal(error: KafkaError) -> None:
    if error.code() in _ADVICE:
        text = " ".join(error.str().split()).rstrip(".")
        raise UserError(f"Kafka refuses: {text}. {_ADVICE[error.code()]}") from None
