"""Fits methods to hindcasts and observations."""

import functools
from collections.abc import Iterable, Iterator, Sequence
from datetime import date

from rainscale.config import Config
from rainscale.core.dates import format_years, parse_years
from rainscale.core.fields import Ensemble
from rainscale.core.logs import log
from rainscale.core.parallel import limit_threads
from rainscale.core.places import Places
from rainscale.core.stopwatch import Stopwatch
from rainscale.core.variables import RAIN
from rainscale.errors import InputError
from rainscale.ingest import ForecastArchive, observed_variables, open_forecasts, read_elevation
from rainscale.methods.base import RUN_TIME_SETTINGS
from rainscale.methods.fitting.hindcasts import Hindcasts
from rainscale.methods.fitting.survey import Survey, Surveyor
from rainscale.methods.fitting.trainer import (
    TrainingOptions,
    TrainSettings,
    checkpoint_folder,
    find_trainer,
)
from rainscale.methods.fitting.training_set import TrainingSet
from rainscale.methods.model import FORMAT, Model, ModelRecord
from rainscale.methods.neural.runtime import choose_provider
from rainscale.methods.registry import METHODS, fit_model
from rainscale.methods.saved import read_pointer, save_model
from rainscale.operations.fitting.judgement import judged
from rainscale.operations.fitting.plausibility import question
from rainscale.operations.fitting.precision import check_precision
from rainscale.operations.lookup.models import chosen_methods, settings_for
from rainscale.operations.lookup.starts import select_starts
from rainscale.operations.service.workers import Workers, open_workers
from rainscale.storage import open_store
from rainscale.storage.records import digest

Years = str | int | Iterable[int]


def fit(
    config: Config,
    years: Years,
    methods: Iterable[str] | None = None,
    *,
    minutes: float | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[ModelRecord]:
    """Fit the methods on the starts of `years`, and make the models current.

    `minutes` caps each network's training. An interrupted fit resumes when it is run again.
    With `workers` or `scheduler`, the hindcasts are read on Dask.
    """
    names = chosen_methods(config, methods)
    if methods is None:
        # A registered network was trained elsewhere.
        names = [name for name in names if name in METHODS]
    store = open_store(config.store)
    options = _training_options(config, names, minutes, checkpoints=True)
    starts = select_starts(open_forecasts(config.forecast), years)
    with open_workers(config, workers, scheduler) as pool:
        training = training_set(config, starts, options, pool)
    records = []
    for name in names:
        model = judged(config, _fit_one(config, name, training), training)
        records.append(save_model(store, model).record)
        for checkpoint in store.files(checkpoint_folder(name)):
            store.delete(checkpoint.key)
    return records


class LeftOutFits:
    """Models that each leave a year out, and every day that its forecasts cover.

    The archive is read once for all of them, and only when one has to be fitted.
    """

    def __init__(
        self,
        config: Config,
        methods: Sequence[str],
        years: Years,
        left_out: Iterable[int] = (),
        minutes: float | None = None,
        workers: Workers | None = None,
    ) -> None:
        """`left_out` names the years that will be asked for, if they are not among `years`."""
        self._config, self._years, self._workers = config, parse_years(years), workers
        self._beyond = set(left_out) - set(self._years)
        self._options = _training_options(config, methods, minutes, checkpoints=False)
        self._archive, self._store = open_forecasts(config.forecast), open_store(config.store)
        self._view = functools.lru_cache(1)(self._without)

    @functools.cached_property
    def _training(self) -> TrainingSet:
        starts = select_starts(self._archive, [*self._years, *self._beyond])
        return training_set(self._config, starts, self._options, self._workers)

    @functools.cached_property
    def _files(self) -> str:
        listing = sorted(self._archive.listing().items())
        return digest([files for init, files in listing if init.year in self._years])

    def _without(self, year: int) -> TrainingSet:
        if self._years == [year]:
            raise InputError(f"Leaving out {year} leaves no year to fit on. Widen --years.")
        return self._training.without([year], unused=self._beyond)

    def model(self, method: str, year: int) -> Model:
        return _fit_one(self._config, method, self._view(year))

    def ensemble(self, init: date) -> Ensemble:
        return self._training.hindcasts.ensemble(init)

    def identity(self, method: str) -> str:
        """Changes with whatever would change the models."""
        config = self._config
        return digest(
            settings_for(config, method).model_dump(exclude=RUN_TIME_SETTINGS - {"seed"}),
            [part.model_dump() for part in (config.forecast, config.observations, config.domain)],
            self._files,
            config.runtime.precision,
            FORMAT,
        )

    def stored(self, method: str, year: int) -> str:
        """The id of the model in the store. It is fitted once, and never made current."""
        pointer = f"without/{year}-{self.identity(method)}"
        if model_id := read_pointer(self._store, method, pointer):
            return model_id
        return save_model(self._store, self.model(method, year), pointer).record.id


def training_set(
    config: Config,
    starts: Sequence[date],
    options: TrainingOptions,
    workers: Workers | None = None,
) -> TrainingSet:
    limit_threads(config.runtime.threads)
    archive = open_forecasts(config.forecast)
    observations = observed_variables(config.observations, config.domain)
    places = observations[RAIN].places

    def on_workers(surveyor: Surveyor, inits: Sequence[date]) -> Iterator[Survey]:
        return (workers or Workers()).map(_survey, config, [(surveyor, i, places) for i in inits])

    hindcasts = Hindcasts(
        archive,
        starts,
        observations,
        predictors=config.forecast.predictors,
        elevation=read_elevation(config.domain, places),
        continuous=archive.continuous,
        system=_forecast_system(config, archive, starts),
        survey_each=on_workers if workers and workers.remote else None,
    )
    training = TrainingSet(hindcasts, options)
    question(config, training)
    return training


def _survey(config: Config, job: tuple[Surveyor, date, Places]) -> Survey:
    surveyor, init, places = job
    return surveyor(open_forecasts(config.forecast).read(init, places))


def _training_options(
    config: Config, names: Sequence[str], minutes: float | None, *, checkpoints: bool
) -> TrainingOptions:
    """Refuses, before any data is read, what could not be fitted."""
    if minutes is not None and not minutes > 0:
        raise InputError(f"--minutes is {minutes}, but must be above 0.")
    for name in names:
        if name not in METHODS:
            raise InputError(
                f"{name} is a registered ONNX file, which rainscale cannot fit. "
                "Leave it out, or replace it with `rainscale register`."
            )
        if isinstance(settings_for(config, name), TrainSettings):
            choose_provider(config.runtime.device)
            find_trainer()
    return TrainingOptions(
        config.runtime, minutes, open_store(config.store) if checkpoints else None
    )


def _fit_one(config: Config, name: str, training: TrainingSet) -> Model:
    log.info(
        "Fitting", method=name, years=format_years(training.years), starts=len(training.starts)
    )
    clock = Stopwatch()
    model = check_precision(config, fit_model(name, settings_for(config, name), training), training)
    clock.lap("fit")
    log.info("Fitted", method=name, seconds=clock.report()["seconds"])
    return model


def _forecast_system(
    config: Config, archive: ForecastArchive, starts: Sequence[date]
) -> str | None:
    systems = sorted({system for init in starts for system in archive.systems(init)})
    if len(systems) > 1:
        raise InputError(
            f"The starts in {config.forecast.path} are from the systems {' and '.join(systems)}, "
            "and a model is of one. Run `rainscale fetch` for all of these years."
        )
    return systems[0] if systems else None
