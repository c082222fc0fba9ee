"""The intensity per unit of area, and the likelihood of times and places. Pure, and unchecked.

Integrated over the region, a model in space is a process in time whose sources are weighted by the
share of their children that fall inside. So all that concerns time alone is in `_core.py`.
"""

from jax import Array
from jaxtyping import Float

from jhawkes._util._types import Scalar
from jhawkes.events._padded import Padded
from jhawkes.likelihood import _core
from jhawkes.likelihood._pairs import Pairs, times_of
from jhawkes.likelihood._recording import mixes_types, recorded_rates
from jhawkes.likelihood.hidden import _smoothing
from jhawkes.models.processes import _exogenous
from jhawkes.models.processes._annotation import on_clock
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._space_time import SpaceTimeHawkes


def log_likelihood(
    model: Process, data: Padded, excitation: Array | None = None, children: Scalar | None = None
) -> Scalar:
    """Of any model. One in space may be given its excitation at the rows, and its integral."""
    if not isinstance(model, SpaceTimeHawkes):
        return _core.log_likelihood(model, data)
    model = model._placed(data)
    if mixes_types(data):
        pairs = Pairs.in_space(model, data)
        background = _core.backgrounds(model, data) * _densities(model, data)[:, None]
        rates = background + pairs.at_rows(pairs.of_every_type, data.scored)
        return _core.from_rates(model, data, rates)
    if excitation is None:
        excitation = excitation_at_rows(model, data, data.scored)
    return _core.from_rates(model, data, background_at_rows(model, data) + excitation, children)


def background_at_rows(model: SpaceTimeHawkes, data: Padded) -> Float[Array, " rows"]:
    return _core.background_at_events(model, data) * _densities(model, data)


def excitation_at_rows(
    model: SpaceTimeHawkes, data: Padded, wanted: Array
) -> Float[Array, " rows"]:
    return (pairs := Pairs.in_space(model, data)).at_rows(pairs.excitation, wanted)


def _densities(model: SpaceTimeHawkes, data: Padded) -> Float[Array, " rows"]:
    assert data.places is not None
    if data.geometry is not None:
        return data.geometry.background
    return model._background_density(data.places.x, data.places.y)


def parts_at_events(model: Process, data: Padded) -> tuple[Array, Array]:
    """The background's part of the intensity at each scored event, and the whole; for any model."""
    if not isinstance(model, SpaceTimeHawkes):
        parts = _core.background_at_events(model, data), _core.intensity_at_events(model, data)
        if not model._hides(data):
            return parts
        whole = _smoothing.intensity_at_events(model, data)
        return whole - parts[1] + parts[0], whole
    model = model._placed(data)
    background = background_at_rows(model, data)
    return background, background + excitation_at_rows(model, data, data.scored)


def intensity(model: SpaceTimeHawkes, data: Padded, points: Float[Array, "3 points"]) -> Array:
    """`[points, types]`, at these times and coordinates."""
    model, (t, x, y) = model._placed(data), points
    targets = times_of(data, t)._replace(position=model._surface.position(x, y))
    triggered = Pairs.in_space(model, data).of_every_type(targets)
    background = model._background_density(x, y) * model._region._contains(x, y)
    rates = _exogenous.rates(on_clock(model, data.local), t, data.began) * background[:, None]
    return recorded_rates(model, data, t, rates + triggered)
