"""The stages that a worker can run, with the topics between them."""

from collections.abc import Collection, Sequence

from feedsieve.config import Settings, SettingsError
from feedsieve.config.toml_files import unknown_key
from feedsieve.streams.kafka.topics import topics_in_use
from feedsieve.streams.pipeline.messages import CHECK, CONVERSATION, MAIN_LINE, PRE_SCORING, SCORER, VISIBILITY
from feedsieve.streams.tables.declared import TABLE_TOPICS

# Stage: (its input, its output).
MAIN_LINE_TOPICS = {
    PRE_SCORING: ("candidates", "scoring"),
    SCORER: ("scoring", "scored"),
    VISIBILITY: ("scored", "visible"),
    CONVERSATION: ("visible", "feeds"),
}
# It has the scorer stage's topics, and gives baseline scores to the requests whose outside scores are late.
STAND_IN = "stand-in"
# A table's stage reads the topic of its name.
STAGES = (*MAIN_LINE_TOPICS, STAND_IN, *TABLE_TOPICS)


def choose_stages(settings: Settings, wanted: Sequence[str]) -> list[str]:
    for name in wanted:
        if name not in STAGES:
            raise SettingsError(f"--stages: {unknown_key(name, STAGES, 'stage')}")
    idle = {SCORER: 'scorer = "external"'} if settings.scorer == "external" else {}
    if not settings.has_stand_in:
        idle[STAND_IN] = "scoring.outside_timeout_seconds = 0" if idle else 'scorer is not "external"'
    idle |= {name: f"{name}.enabled = false" for name, topic in TABLE_TOPICS.items() if not topic.is_on(settings)}
    for name in idle.keys() & wanted:
        raise SettingsError(f"--stages: the {name} stage does not run while {idle[name]}")
    return [name for name in STAGES if name in (wanted or STAGES) and name not in idle]


def input_of(stage: str) -> str:
    stage = SCORER if stage == STAND_IN else stage
    return MAIN_LINE_TOPICS[stage][0] if stage in MAIN_LINE_TOPICS else stage


def output_of(stage: str, settings: Settings) -> str | None:
    """The topic on which the stage passes a request on. A table's stage has none."""
    stage = SCORER if stage == STAND_IN else stage
    return MAIN_LINE_TOPICS[route_from(stage, settings)[-1]][1] if stage in MAIN_LINE_TOPICS else None


def route_from(stage: str, settings: Settings) -> Sequence[str]:
    """It and the stages that it hands over to in memory: those up to the next topic that is in use."""
    rest, topics = MAIN_LINE[MAIN_LINE.index(stage) :], topics_in_use(settings)
    return rest[: next(at for at, name in enumerate(rest, 1) if MAIN_LINE_TOPICS[name][1] in topics)]


def stages_run_for_kafka(settings: Settings, names: Collection[str]) -> set[str]:
    return {*names, *(one for name in names if name in MAIN_LINE for one in route_from(name, settings))}


def stages_reached(settings: Settings, names: Collection[str]) -> set[str]:
    """All whose work a worker does, for Kafka's requests or for HTTP's."""
    reached = stages_run_for_kafka(settings, names)
    if not settings.api.enabled:
        return reached
    return reached | {CHECK, *(() if settings.scorer == "external" else MAIN_LINE)}
