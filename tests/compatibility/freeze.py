"""Records what this version promises to keep: python -m tests.compatibility.freeze NAME

Writes NAME.tar.xz, a store with a model and a forecast of each kind beside its synthetic input,
and adds today's names to interface.txt. Run it when a stored format or the interface grows.
"""

import inspect
import sys
import tarfile
import tempfile
from dataclasses import replace
from pathlib import Path

import typer
from pydantic import BaseModel

import rainscale
from rainscale.config import Config
from rainscale.methods.registry import METHODS
from rainscale.synthetic import TINY, config_text, write_archive
from rainscale_flows.backfill import backfill
from rainscale_flows.cli import app
from rainscale_flows.serve import serve
from rainscale_flows.watch import watch

HERE = Path(__file__).parent
SPEC = replace(TINY, starts=((2, 1),), days=10, shape=(8, 12), levels=(850,), ensemble_mean=False)
BRIEF = "depth = 1\nwidth = 4\nepochs = 1\nsteps = 20\nlearning_rate = 0.01\n"
TABLES = {
    **dict.fromkeys(("bicubic", "climatology", "qm", "bcsd", "copula"), ""),
    "crpsnet": f"{BRIEF}networks = 1\n",
    "vdsd": f"{BRIEF}calibrate = true\n",
    "esrgan": f"{BRIEF}noise = true\n",
    "lstm": BRIEF,
}


def keys_of(model, prefix):
    for name, field in model.model_fields.items():
        yield f"key {prefix}{name}"
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if inspect.isclass(kind) and issubclass(kind, BaseModel):
                yield from keys_of(kind, f"{prefix}{name}.")


def interface():
    """One line for each name that a user's program or configuration may hold."""
    names = set(keys_of(Config, ""))
    for name, method in METHODS.items():
        names.update(keys_of(method.Settings, f"method.{name}."))
    public = {name: getattr(rainscale, name) for name in rainscale.__all__}
    for name, value in (public | {f.__name__: f for f in (watch, serve, backfill)}).items():
        names.add(f"python {name}")
        arguments = {} if inspect.isclass(value) else inspect.signature(value).parameters
        for position, argument in enumerate(arguments.values()):
            place = "*" if argument.kind is argument.KEYWORD_ONLY else position
            names.add(f"python {name} {place} {argument.name}")
    for name, command in typer.main.get_command(app).commands.items():
        names.update(f"command {name} {flag}" for option in command.params for flag in option.opts)
    return names


def freeze_store(path):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_archive(folder, SPEC)
        tables = "".join(f"[method.{name}]\n{table}" for name, table in TABLES.items())
        text = f'store = "store"\nmethods = {list(TABLES)}\n{config_text(SPEC)}\n{tables}'
        (folder / "rainscale.toml").write_text(text)
        config = rainscale.load_config(folder / "rainscale.toml")
        rainscale.fit(config, SPEC.years[:-1])
        rainscale.run(config)
        newest = folder.glob(f"raw/**/*_{SPEC.inits[-1]:%Y%m%d}_*")
        with tarfile.open(path, "w:xz") as archive:
            for part in (folder / "rainscale.toml", folder / "store", *newest):
                archive.add(part, part.relative_to(folder))


if __name__ == "__main__":
    freeze_store(HERE / f"{sys.argv[1]}.tar.xz")
    listed = HERE / "interface.txt"
    before = listed.read_text().splitlines() if listed.exists() else []
    listed.write_text("".join(f"{name}\n" for name in sorted(interface().union(before))))
