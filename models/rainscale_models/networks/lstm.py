"""The LSTM of Bittner et al., optionally shared by all cells through an embedding."""

from typing import Any

import torch
from torch import Tensor, nn

from rainscale_models.losses import QuantileLoss
from rainscale_models.networks.base import Network
from rainscale_models.objective import Objective, Tensors

_EMBEDDING = 8


class Net(Network):
    """Takes (cell, day, feature) and the state after the day before; gives mm and the new state."""

    inputs = ("features", "cell", "state")
    outputs = ("rain", "next_state")
    learning_rate = 3e-3
    weight_decay = 0.1
    reducible = False
    local = False

    def __init__(
        self, settings: Any, features: int, embedded_cells: int, typical_mm: float
    ) -> None:
        super().__init__()
        self.typical_mm = typical_mm
        self.embedding = nn.Embedding(embedded_cells, _EMBEDDING) if embedded_cells else None
        if self.embedding:
            nn.init.zeros_(self.embedding.weight)
        size = features + (_EMBEDDING if self.embedding else 0)
        self.lstm = nn.LSTM(size, settings.width, settings.depth, batch_first=True)
        for name, weight in self.lstm.named_parameters():
            # Torch's default is so small that today's weather hardly reaches the fourth layer.
            if name.startswith("weight_ih"):
                nn.init.normal_(
                    weight, std=(1 if name.endswith("l0") else 3) * weight.shape[1] ** -0.5
                )
        self.head = nn.Linear(settings.width, 1)

    def stages(self) -> list[type[Objective]]:
        return [QuantileLoss]

    def free_axes(self, tensor: str) -> tuple[int, ...]:
        return (0, 1) if tensor in ("features", "rain") else (0,)

    def on_batch(self, batch: Tensors) -> Tensor:
        features = batch["features"]
        state = features.new_zeros(len(features), 2, self.lstm.num_layers, self.lstm.hidden_size)
        return self(features, batch["cell"], state)[0]

    def forward(self, features: Tensor, cell: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        if self.embedding:
            embedded = self.embedding(cell)[:, None].expand(-1, features.shape[1], -1)
            features = torch.cat([features, embedded], dim=2)
        before = state.permute(1, 2, 0, 3).contiguous()
        hidden, after = self.lstm(features, (before[0], before[1]))
        return self.head(hidden)[..., 0] * self.typical_mm, torch.stack(after).permute(2, 0, 1, 3)
