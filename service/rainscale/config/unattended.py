"""The table that sets how the service runs unattended."""

from rainscale.config.section import Section


class WatchConfig(Section):
    pass
