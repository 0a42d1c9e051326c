"""Metrics, anomalies and logs."""
