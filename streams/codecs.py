"""Builds the codec that the settings describe."""

from pathlib import Path

from feedsieve.config import Settings, SettingsError
from feedsieve.schemas import BadInputError
from feedsieve.schemas.catalog import LATEST
from feedsieve.schemas.codec import Codec


def build_codec(settings: Settings) -> Codec:
    if settings.kafka.feeds_version > LATEST:
        raise SettingsError(f"kafka.feeds_version: the latest format version of this release is {LATEST}")
    folders = [Path(settings.schemas.folder)] if settings.schemas.folder else []
    try:
        return Codec(settings.limits, folders, has_registry=bool(settings.schemas.registry_url))
    except BadInputError as error:
        raise SettingsError(f"schemas.folder: {error}") from None
