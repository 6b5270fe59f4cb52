"""The table that sets how forecasts are scored."""

from rainscale.config.section import Section


class VerifyConfig(Section):
    pass
