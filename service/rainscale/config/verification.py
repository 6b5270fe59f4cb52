"""The table that sets how forecasts are scored."""

from pydantic import Field, field_validator

from rainscale.config.section import Location, Section
from rainscale.core.dates import parse_years
from rainscale.errors import InputError


class VerifyConfig(Section):
    # Shown at the top of the report, such as "Synthetic data".
    label: str | None = Field(default=None, max_length=200)
    # A sites table, as for export.
    sites: Location | None = None
    # The reference climatology takes this many days on each side of a date.
    window_days: int = Field(default=5, ge=0, le=15)
    # The years that it takes them from, as "1991-2020". By default, all that are observed.
    reference_years: str | None = None
    # The range of values that SSIM and PSNR assume.
    peak_mm: float = Field(default=100.0, gt=0)

    @field_validator("reference_years")
    @classmethod
    def _check_years(cls, years: str | None) -> str | None:
        try:
            if years is not None:
                parse_years(years)
        except InputError as error:
            raise ValueError(str(error)) from None
        return years
