"""The worker's Kafka, on confluent-kafka."""
