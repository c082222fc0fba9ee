"""Which objective a fit has."""

import functools
from typing import Any

from jhawkes.estimation._settings import Settings
from jhawkes.estimation.objectives._count_likelihood import CountLikelihood, ExactCountLikelihood
from jhawkes.estimation.objectives._counts import OfCounts
from jhawkes.estimation.objectives._in_space import LikelihoodInSpace
from jhawkes.estimation.objectives._integrated import IntegratedLikelihood
from jhawkes.estimation.objectives._known_shape import KnownShape
from jhawkes.estimation.objectives._least_squares import LeastSquares
from jhawkes.estimation.objectives._likelihood import ExpectedLikelihood, Likelihood
from jhawkes.estimation.objectives._mixture import MixtureLikelihood
from jhawkes.estimation.objectives._moments import Moments
from jhawkes.estimation.objectives._per_path import PerPath
from jhawkes.estimation.objectives._whittle import Whittle
from jhawkes.events._binned import Binned
from jhawkes.events._padded import Padded
from jhawkes.likelihood._derivative_rule import can_be_expanded
from jhawkes.likelihood._recording import mixes_types
from jhawkes.models.processes._base import Process

METHODS: dict[str, Any] = {
    "mle": Likelihood,
    "em": ExpectedLikelihood,
    "least-squares": LeastSquares,
    "moments": Moments,
    "whittle": Whittle,
}


def is_spectral(method: str) -> bool:
    """Whether it rests on the second-order statistics of stationary counts."""
    return issubclass(METHODS[method], OfCounts)


def objective_for(settings: Settings, model: Process, data: Padded | Binned) -> Any:
    if settings.objective is not None:
        return settings.objective
    if model._per_path:
        return functools.partial(PerPath, objective_for(settings, model.of_path(0), data))
    if settings.bins and settings.method == "mle":
        return ExactCountLikelihood if settings.exact else CountLikelihood
    if model._baseline._differs_by_path:
        return IntegratedLikelihood
    if settings.known_shape:
        return KnownShape
    if model._spread is not None:
        return LikelihoodInSpace
    if isinstance(data, Binned) or settings.method != "mle":
        return METHODS[settings.method]
    return MixtureLikelihood if can_be_expanded(model) and not mixes_types(data) else Likelihood
