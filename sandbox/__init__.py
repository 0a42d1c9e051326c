"""For trying and testing: a local Kafka and Redis, sample traffic, and pytest fixtures."""

from feedsieve.sandbox.services import Services, running_services
from feedsieve.sandbox.worker_process import WorkerProcess
from feedsieve.streams.pipeline.in_memory import InMemoryPipeline, Result

__all__ = ["InMemoryPipeline", "Result", "Services", "WorkerProcess", "running_services"]
