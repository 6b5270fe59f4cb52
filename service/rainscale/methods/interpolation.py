"""`bilinear` and `bicubic`: interpolation by coordinates, clipped at zero."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rainscale.core.fields import RAIN, Block, Ensemble
from rainscale.core.regrid import Regridder, Scheme
from rainscale.methods.base import Method, MethodSettings


class Bilinear(Method[MethodSettings]):
    scheme: Scheme = "bilinear"

    def prepare(self) -> None:
        self.to_fine = Regridder.between(self.model.sources[RAIN], self.target.grid, self.scheme)

    def downscale(self, ensemble: Ensemble, carry: dict[str, Any]) -> Iterator[Block]:
        for member, rain in enumerate(ensemble.rain.values):
            for span in self.day_spans(ensemble, 1):
                fine = self.target.gather(self.to_fine(rain[span]))
                yield Block(member, span.start, np.maximum(fine, 0, out=fine)[None])


class Bicubic(Bilinear):
    scheme = "bicubic"
