"""Times a full-size start beside the usual way of doing each stage, and whole archives.

    python benchmarks/speed.py [PART...] [--folder DIR] [--json]

The start is synthetic: 11 members x 217 days of deflated global files, to 316 x 376 cells. The
networks have their default sizes. What is slow is timed on a sample and scaled, and says so.
"""

import shutil
from collections import deque
from dataclasses import replace
from pathlib import Path

import baselines
import numpy as np
from archives import archive, long_archive, one_point
from kernels import kernels
from measure import (
    BRIEF_TRAINING,
    best_seconds,
    command,
    fresh_run,
    logged_stages,
    main,
    prepare_archive,
)
from workloads import four_variables, outlook, stations

import rainscale
from rainscale.core.fields import Block, Ensemble
from rainscale.ingest import open_forecasts, open_observations
from rainscale.methods.neural.runtime import NETWORK
from rainscale.methods.saved import save_model
from rainscale.operations.lookup.models import current_model, load_method
from rainscale.publish.netcdf import Layout
from rainscale.publish.publisher import write_members
from rainscale.storage import open_store
from rainscale.synthetic import FULL
from rainscale.verify.scores import crps
from rainscale_models.precision import reduce_precision

INIT = FULL.inits[-1]
FIELDS = FULL.members * FULL.days
WHOLE_RUNS = ["crpsnet", "copula", "qm", "bcsd", "bilinear"]
TABLES = (
    f"[method.crpsnet]\n{BRIEF_TRAINING}[method.vdsd]\n{BRIEF_TRAINING}patch = 8\njudge = false\n"
)


def comparison(ours: float, usual: float, sample: str) -> dict:
    return {
        "seconds": round(ours, 2),
        "baseline_seconds": round(usual, 1),
        "ratio": round(usual / ours, 2),
        "scaled_from": sample,
    }


def exhaust(blocks) -> None:
    deque(blocks, maxlen=0)


def time_vdsd(config, ensemble: Ensemble, eager: float) -> dict:
    model, sample = current_model(config, "vdsd"), ensemble.part(slice(0, 1), slice(0, 3))
    method = load_method(config, model)
    first_day = {name: field.values[0, :1] for name, field in sample.fields.items()}
    example = method.generator.inputs.build(["fine"], first_day)
    # Timing needs no accuracy gate; benchmarks/networks.py runs that on real data.
    int8 = reduce_precision(model.networks[NETWORK], "int8", lambda: iter([example]))
    results = {}
    for name, network in (("vdsd_fp32", model.networks[NETWORK]), ("vdsd_int8", int8)):
        method = load_method(config, replace(model, networks={NETWORK: network}))
        seconds = best_seconds(lambda method=method: exhaust(method.apply(sample)), 2) / 3
        results[name] = comparison(seconds * FIELDS, eager, "3 fields; the baseline from 1")
    gflops = (
        2 * baselines.VDSD_WEIGHTS * FULL.grid.size * FIELDS / results["vdsd_fp32"]["seconds"] / 1e9
    )
    peak = baselines.matrix_multiply_gflops()
    results["vdsd_fp32"] |= {
        "gflops": round(gflops),
        "matmul_gflops": round(peak),
        "share_of_matmul": round(gflops / peak, 2),
    }
    return results


def time_writing(folder: Path, method, ensemble: Ensemble, rain: np.ndarray) -> dict:
    layout, store = Layout(method.target, ensemble.days, INIT, {}), folder / "scratch"
    names = [f"{member}.nc" for member in range(len(rain))]

    def write() -> None:
        shutil.rmtree(store, ignore_errors=True)
        blocks = (Block(m, 0, member[None]) for m, member in enumerate(rain))
        write_members(open_store(store), "run", {layout: names}, blocks)

    ours = best_seconds(write, 2)
    usual = baselines.xarray_write(method.target.scatter(rain[0]), store / "usual.nc") * len(rain)
    share = (store / "run/0.nc").stat().st_size / (store / "usual.nc").stat().st_size
    return comparison(ours, usual, "the baseline from 1 member") | {
        "share_of_size": round(share, 2)
    }


def switch_on_network(config) -> None:
    """`crpsnet` skips a network that did not help, as a barely trained one will not."""
    model = current_model(config, "crpsnet")
    details = model.record.details | {"strengths": [1.0, 1.0]}
    record = model.record.model_copy(update={"details": details})
    save_model(open_store(config.store), replace(model, record=record))


def start(folder: Path) -> dict:
    prepare_archive(folder, FULL, TABLES)
    fit = command(
        folder, f"fit {' '.join(WHOLE_RUNS)} vdsd --years {FULL.years[0]}-{INIT.year - 1}"
    )
    config = rainscale.load_config(folder / "rainscale.toml")
    switch_on_network(config)
    # The first run compiles kernels and fills the page cache.
    fresh_run(folder, "crpsnet")
    runs = {name: fresh_run(folder, name) for name in reversed(WHOLE_RUNS)}
    stages = logged_stages(folder)[0]
    stages["start_and_exit"] = round(runs["crpsnet"]["seconds"] - stages.pop("seconds"), 2)
    ensemble = open_forecasts(config.forecast).read(INIT, FULL.grid)
    eager = baselines.eager_vdsd(FULL.shape) * FIELDS
    ratios = {
        "run_crpsnet": comparison(runs["crpsnet"]["seconds"], eager, "the baseline from 1 field")
    }
    ratios |= time_vdsd(config, ensemble, eager)

    qm, crpsnet = (load_method(config, current_model(config, name)) for name in ("qm", "crpsnet"))
    observations = open_observations(config.observations, config.domain)
    cells = slice(None, None, 64)
    interpolated = np.stack(
        [qm.before_mapping(member)[:, cells] for member in ensemble.rain.values]
    )
    history = np.concatenate(
        [
            qm.target.gather(observations.read(d))[:, cells]
            for d in np.array_split(observations.days, 12)
        ]
    )
    usual = (
        baselines.xsdba_mapping(interpolated, ensemble.days, history)
        * FULL.grid.size
        / history.shape[1]
    )
    ours = best_seconds(lambda: exhaust(qm.apply(ensemble)), 2)
    ratios["qm"] = comparison(ours, usual, "the baseline from 1 cell in 64, already interpolated")

    rain, observed = crpsnet.whole(ensemble), qm.target.gather(observations.read(ensemble.days))
    usual = baselines.scores_crps(rain, observed)
    ratios["crps"] = comparison(best_seconds(lambda: crps(rain, observed)), usual, "nothing")
    ratios["write"] = time_writing(folder, crpsnet, ensemble, rain)

    site = best_seconds(
        lambda: rainscale.open_forecast(config.store, "crpsnet").pr[:, :, 150, 200].values
    )
    return {
        "ratios": ratios,
        "crpsnet_stages": stages,
        "whole_runs": runs,
        "fit_all": fit,
        "one_site_seconds": round(site, 3),
    }


if __name__ == "__main__":
    main(
        __doc__, start, kernels, archive, long_archive, one_point, outlook, four_variables, stations
    )
