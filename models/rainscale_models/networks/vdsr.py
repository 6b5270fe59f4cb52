"""VDSR (Kim et al., 2016): a deep stack of convolutions that corrects the interpolated rain."""

from typing import Any

from rainscale_models.networks import vdsd


class Net(vdsd.Net):
    inputs = ("base",)

    def __init__(self, settings: Any, channels: int) -> None:
        super().__init__(settings, channels=1)
