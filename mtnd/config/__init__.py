"""The configuration file."""

from mtnd.config.advice import config_warnings
from mtnd.config.loading import config_from, load_config
from mtnd.config.schema import ConfigError
from mtnd.config.settings import Config

__all__ = ["Config", "ConfigError", "config_from", "config_warnings", "load_config"]
