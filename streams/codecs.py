"""Builds the codec that the settings describe."""

from pathlib import Path

from feedsieve.config import Settings, SettingsError
from feedsieve.schemas import BadInputError
from feedsieve.schemas.codec import Codec


def build_codec(settings: Settings) -> Codec:
    folders = [Path(settings.schemas.folder)] if settings.schemas.folder else []
    try:
        return Codec(settings.limits, folders, has_registry=bool(settings.schemas.registry_url))
    except BadInputError as error:
        raise SettingsError(f"schemas.folder: {error}") from None
