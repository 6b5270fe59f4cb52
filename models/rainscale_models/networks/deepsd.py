"""DeepSD (Vandal et al., 2017): stacked SRCNNs that each double the resolution, with elevation."""

from typing import Any

from torch import Tensor, nn
from torch.nn.functional import avg_pool2d, interpolate

from rainscale_models.networks.base import Network, concatenate, convolution, rectified


class Net(Network):
    inputs = ("coarse", "static")
    squared_error = True

    def __init__(self, settings: Any, channels: int) -> None:
        super().__init__()
        depth, width = settings.depth or 1, settings.width or 64

        def srcnn(inputs: int) -> nn.Sequential:
            mapping = [rectified(width // 2 if n else width, width // 2, 1) for n in range(depth)]
            return nn.Sequential(
                rectified(inputs + 1, width, 9), *mapping, convolution(width // 2, 1, 5)
            )

        self.first, self.second = srcnn(channels), srcnn(1)

    def forward(self, coarse: Tensor, static: Tensor) -> Tensor:
        rain, elevation = coarse, static[:, :1]
        for stage, heights in ((self.first, avg_pool2d(elevation, 2)), (self.second, elevation)):
            rain = stage(concatenate(interpolate(rain, scale_factor=2.0, mode="bilinear"), heights))
        return rain
