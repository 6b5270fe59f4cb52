"""The configuration file, `rainscale.toml`."""

from rainscale.config.load import read_config
from rainscale.config.root import Config, RuntimeConfig

__all__ = ["Config", "RuntimeConfig", "read_config"]
