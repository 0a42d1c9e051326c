"""Records as bytes: our Avro, the Avro of other writers, and JSON."""
