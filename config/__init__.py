"""Settings and the visibility policy."""

from feedsieve.config.loading import load_settings
from feedsieve.config.settings import Settings
from feedsieve.config.toml_files import SettingsError

__all__ = ["Settings", "SettingsError", "load_settings"]
