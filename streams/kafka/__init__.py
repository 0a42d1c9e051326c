"""Kafka without Faust: connections, topics, producing, reading, the schema registry, replay."""
