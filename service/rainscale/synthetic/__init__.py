"""An invented archive for the demo, tests and benchmarks. Its scores say nothing of real skill."""

from rainscale.synthetic.archive import config_text, write_archive
from rainscale.synthetic.forecasts import write_start
from rainscale.synthetic.sites import write_sites
from rainscale.synthetic.spec import DEMO, FULL, TINY, ArchiveSpec

__all__ = [
    "DEMO",
    "FULL",
    "TINY",
    "ArchiveSpec",
    "config_text",
    "write_archive",
    "write_sites",
    "write_start",
]
