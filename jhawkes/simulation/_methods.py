"""Which sampler suits which model."""

import numpy as np

from jhawkes._arrays import is_traced
from jhawkes._errors import InputError, check_choice
from jhawkes.models._process import Process
from jhawkes.simulation import _exact
from jhawkes.simulation._drive import Sampler


def choose_sampler(model: Process, method: str) -> Sampler:
    check_choice("method", method, ("auto", "exact"))
    transient = model._transient()
    if transient is not None and not is_traced(transient) and np.min(transient[0]) < 0:
        raise InputError(
            "method: exact sampling needs an initial intensity of at least the baseline."
        )
    return _exact.sample
