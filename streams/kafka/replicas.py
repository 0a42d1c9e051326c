"""How many replicas our topics get, and what is unsafe about those of others."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence

from feedsieve.streams.kafka.interface import RefusedError, TopicSpec, Writer

# With these, one broker may be away and writes go on, and no acknowledged write rests on one broker.
REPLICAS, IN_SYNC = 3, 2
DEFAULT_REPLICAS, MIN_IN_SYNC = "default.replication.factor", "min.insync.replicas"


async def create_safely(kafka: Writer, specs: Sequence[TopicSpec]) -> None:
    """Asks for the safest that the cluster will take. Counting its brokers would miss one that is restarting."""
    for replicas, config in _safer_choices(specs[0].replicas, await kafka.broker_defaults()):
        with contextlib.suppress(RefusedError):
            return await kafka.create([one._replace(replicas=replicas, config=one.config | config) for one in specs])
    return await kafka.create(specs)


def with_safe_minimum(spec: TopicSpec) -> TopicSpec:
    """For someone else to create, on a cluster whose brokers we do not know."""
    return spec._replace(config=spec.config | {MIN_IN_SYNC: str(IN_SYNC)}) if spec.replicas >= REPLICAS else spec


def _safer_choices(given: int, defaults: Mapping[str, str]) -> list[tuple[int, dict[str, str]]]:
    wanted = given if given > 0 else max(REPLICAS, int(defaults.get(DEFAULT_REPLICAS, 1)))
    in_sync = min(max(IN_SYNC, int(defaults.get(MIN_IN_SYNC, 1))), wanted - 1)
    # A managed service may not let a topic set its own minimum.
    choices = [(wanted, {MIN_IN_SYNC: str(in_sync)}), (wanted, {})] if wanted >= REPLICAS else []
    return choices if given > 0 else [*choices, (2, {})]


def replica_advice(replicas: int, config: Mapping[str, str]) -> Iterator[str]:
    if replicas == 1 or MIN_IN_SYNC not in config:
        return
    in_sync = int(config[MIN_IN_SYNC])
    if in_sync >= replicas:
        yield f"takes no writes while a broker restarts: it has {replicas} replicas and {MIN_IN_SYNC}={in_sync}"
    elif replicas >= REPLICAS and in_sync < IN_SYNC:
        yield f"acknowledges writes that only one broker holds; set {MIN_IN_SYNC}={IN_SYNC}"
    if config.get("unclean.leader.election.enable") == "true":
        yield "may get a leader that lacks acknowledged writes; set unclean.leader.election.enable=false"
