"""The stages that a worker can run, with the topics between them."""

from collections.abc import Sequence

from feedsieve.config import Settings, SettingsError
from feedsieve.config.toml_files import unknown_key
from feedsieve.streams.pipeline.messages import CONVERSATION, PRE_SCORING, SCORER, VISIBILITY

# Stage: (its input, its output).
MAIN_LINE_TOPICS = {
    PRE_SCORING: ("candidates", "scoring"),
    SCORER: ("scoring", "scored"),
    VISIBILITY: ("scored", "visible"),
    CONVERSATION: ("visible", "feeds"),
}
# Each reads the topic of its name.
TABLE_STAGES = ("impressions", "labels", "viewers", "traces")
STAGES = (*MAIN_LINE_TOPICS, *TABLE_STAGES)


def choose_stages(settings: Settings, wanted: Sequence[str]) -> list[str]:
    for name in wanted:
        if name not in STAGES:
            raise SettingsError(f"--stages: {unknown_key(name, STAGES, 'stage')}")
    is_external = settings.scorer == "external"
    if is_external and SCORER in wanted:
        raise SettingsError('--stages: the scorer stage does not run while scorer = "external"')
    return [name for name in STAGES if name in (wanted or STAGES) and not (is_external and name == SCORER)]
