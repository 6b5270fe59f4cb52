"""RCAN (Zhang et al., 2018): residual groups of channel attention blocks, then a pixel shuffle."""

from typing import Any

from torch import Tensor, nn

from rainscale_models.networks.base import Network, Residual, convolution

_REDUCTION = 16


class ChannelAttention(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        narrow = max(width // _REDUCTION, 2)
        self.weights = nn.Sequential(
            convolution(width, narrow, 1), nn.ReLU(), convolution(narrow, width, 1), nn.Sigmoid()
        )

    def forward(self, features: Tensor) -> Tensor:
        return features * self.weights(features.mean(dim=(2, 3), keepdim=True))


class Net(Network):
    inputs = ("coarse",)
    learning_rate = 5e-4
    local = False

    def __init__(self, settings: Any, channels: int) -> None:
        super().__init__()
        depth, width = settings.depth or 20, settings.width or 64

        def block() -> Residual:
            return Residual(
                convolution(width, width),
                nn.ReLU(),
                convolution(width, width),
                ChannelAttention(width),
            )

        def group() -> Residual:
            return Residual(*(block() for _ in range(depth)), convolution(width, width))

        self.layers = nn.Sequential(
            convolution(channels, width),
            Residual(*(group() for _ in range(settings.groups)), convolution(width, width)),
            *(
                layer
                for _ in range(2)
                for layer in (convolution(width, 4 * width), nn.PixelShuffle(2))
            ),
            convolution(width, 1),
        )

    def forward(self, coarse: Tensor) -> Tensor:
        return self.layers(coarse)
