"""Metrics, anomalies, probes and logs."""
