"""Takes up changed settings files and policies while the worker runs."""
