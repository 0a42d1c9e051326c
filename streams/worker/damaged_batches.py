"""A record that could not be read from Kafka."""


class DamagedRecord(bytes):
    """Stands in for the value, and is empty."""
