"""The table that sets how the service runs unattended."""

from datetime import date
from typing import Annotated, Any
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator

from rainscale.config.section import Section


class WatchConfig(Section):
    # Earlier starts are left to `backfill`.
    since: date | None = None
    # The days of the month on which a start is due. Without them, only a start that has begun
    # to arrive can be overdue.
    due_days: tuple[Annotated[int, Field(ge=1, le=31)], ...] = ()
    overdue_hours: float = Field(default=48, ge=0, le=24 * 365)
    # In UTC. An empty `verify_cron` serves no verify flow.
    cron: str = "0 6 * * *"
    verify_cron: str = "0 18 * * *"
    webhook: SecretStr | None = None

    @field_validator("since", mode="before")
    @classmethod
    def _read_date(cls, value: Any) -> Any:
        # Left to pydantic, 20120101 would be seconds since 1970.
        try:
            return value if isinstance(value, date | None) else date.fromisoformat(str(value))
        except ValueError:
            raise ValueError("write a date as 2012-01-31") from None

    @field_validator("due_days", mode="before")
    @classmethod
    def _read_days(cls, value: Any) -> Any:
        if isinstance(value, str) and value != "daily":
            raise ValueError('write "daily", or days of the month as [1, 9, 17, 25]')
        return tuple(range(1, 32)) if value == "daily" else value

    @field_validator("webhook")
    @classmethod
    def _check_webhook(cls, value: SecretStr | None) -> SecretStr | None:
        url = value.get_secret_value().strip() if value else ""
        if not url:
            return None
        try:
            parts = urlsplit(url)
            valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:  # Its message would quote the secret.
            valid = False
        if not valid:
            raise ValueError("a webhook is a URL that begins with https:// or http://")
        return SecretStr(url)
