"""The Faust worker: one app, agent and consumer group for each stage."""
