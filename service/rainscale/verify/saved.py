"""Where a verification lies in the store."""

import tempfile
from pathlib import Path

import xarray as xr
from pydantic import BaseModel

from rainscale.core.parallel import NETCDF_LOCK
from rainscale.storage import Store
from rainscale.storage.folder import explain_os_errors
from rainscale.storage.records import write_record
from rainscale.verify.results import FORMAT, Files, Verification

LATEST = "reports/latest.json"


class Latest(BaseModel):
    """Points at the newest whole verification. The paths start at its own folder."""

    format: int = FORMAT
    id: str
    files: Files


def files_in(folder: str) -> Files:
    return Files(
        report=f"{folder}/report.html", scores=f"{folder}/scores.json", netcdf=f"{folder}/scores.nc"
    )


def save(store: Store, verification: Verification, scores: xr.Dataset, page: str) -> None:
    keys = files_in(f"reports/{verification.id}")
    with tempfile.TemporaryDirectory(prefix="rainscale-") as folder:
        path = Path(folder) / "scores.nc"
        encoding = {name: {"zlib": True, "complevel": 1} for name in scores.data_vars}
        with NETCDF_LOCK, explain_os_errors("write", path):
            scores.to_netcdf(path, engine="netcdf4", encoding=encoding)
        store.write(keys.netcdf, path)
    store.write(keys.report, page.encode())
    write_record(store, keys.scores, verification)
    write_record(store, LATEST, Latest(id=verification.id, files=files_in(verification.id)))
