"""The Hawkes process in space and time."""

import dataclasses
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._backend._jit import jit_with
from jhawkes._util._errors import InputError, check_choice
from jhawkes._util._promotion import usual_promotion_in_methods
from jhawkes._util._types import Numbers
from jhawkes.events._cells import CellMap, cell_areas, grid_over
from jhawkes.events._edge_rule import EdgeRule, edge_rule
from jhawkes.events._padded import Geometry, Padded
from jhawkes.events._region import Region, checked_region
from jhawkes.events._surfaces import Surface
from jhawkes.models._parameters import parameter
from jhawkes.models.backgrounds._base import Background, Uniform
from jhawkes.models.baselines._base import Baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._checks import check_model, check_ready
from jhawkes.models.processes._hawkes import Hawkes, SelfExciting
from jhawkes.models.processes._sources import Source, impacts
from jhawkes.models.spreads._base import Spread


@usual_promotion_in_methods
class SpaceTimeHawkes(SelfExciting):
    """The Hawkes process in space and time, whose events have their children around them.

    λ(t, x) = baseline(t) · background(x) + Σ_{t_k < t} kernel(t − t_k) · spread(|x − x_k|)

    With `Magnitudes` it is the space-time ETAS model. Its branching ratio counts all
    children, wherever they fall. Several types share the spread and the background's map.

    Args:
        baseline: the rate of background events in the whole region: a number, `(D,)` for D types,
            or a `Baseline`.
        kernel: any temporal kernel.
        spread: where an event's children fall around it.
        marks: how an event's mark scales its kernel.
        background: where the background events fall: None for anywhere in the region alike, a
            `GridBackground` or a `SmoothedBackground`.
        edges: `"region"` expects only the children that fall in the region. `"plane"` ignores the
            boundary and expects them all, as some programs do.
        projection: for a geographic region, `"sphere"` measures along great circles. `"flat"`
            measures on the equirectangular map around the region's centroid, as R's ETAS does.
        region: the `Region` of the baseline and the background. A fit sets it, `simulate` uses it,
            and events in another are refused.

    Raises:
        InputError: if the spread depends on marks and the model has none.

    Examples:
        >>> import jhawkes as jh
        >>> kernel = jh.Exponential(jump=0.5, decay=1.0)
        >>> model = jh.SpaceTimeHawkes(0.5, kernel, jh.GaussianSpread(0.1))
        >>> square = jh.Region.box(0, 1, 0, 1)
        >>> events = jh.Events([1, 2], end=5, locations=[(0.5, 0.5), (0.5, 0.6)], region=square)
        >>> print(f"{jh.log_likelihood(model, events):.4f}")
        -3.3368

    References:
        Ogata (1998). Space-time point-process models for earthquake occurrences. Annals of the
            Institute of Statistical Mathematics 50.
    """

    baseline: Numbers | Baseline = parameter("rate")
    kernel: Kernel = parameter()
    spread: Spread = parameter()
    marks: Any = parameter(default=None)
    background: Any = parameter(default=None)
    edges: str = eqx.field(static=True, default="region")
    projection: str = eqx.field(static=True, default="sphere", kw_only=True)
    region: Region | None = eqx.field(static=True, default=None, kw_only=True)

    @property
    def temporal(self) -> Hawkes:
        """The process of the times on the whole plane, for the formulas of `theory`."""
        shared = ("baseline", "kernel", "marks", "_rank", "_annotation")
        return Hawkes._unchecked(**{name: getattr(self, name) for name in shared})

    @property
    def _in_time(self) -> Hawkes:
        return self.temporal

    def background_map(self, cells: int | tuple[Numbers, Numbers] = 200) -> CellMap:
        """The background's density per unit of area, at the centres of a grid's cells.

        Times the baseline it is the rate of background events. Its `x`, `y` and `values` make a
        `GridBackground`, which holds a smoothed map fixed.

        Args:
            cells: the number of grid cells along the region's longer side, or the cells' edges as
                `(x, y)`.

        Returns:
            A `CellMap`.
        """
        check_model(self)
        check_ready(self)
        x, y = grid_over(self._region, cells)
        areas = cell_areas(self._region, self._surface, x, y)
        centres = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2)
        values = np.asarray(_densities(unannotated(self), *(axis.ravel() for axis in centres)))
        return CellMap(
            x, y, np.where(areas > 0, values.reshape(areas.shape), 0), areas, self._region
        )

    @property
    def _spread(self) -> Spread:
        return self.spread

    @property
    def _map(self) -> Background:
        return self.background or Uniform()

    @property
    def _estimates_its_map(self) -> bool:
        return self._map._is_estimated

    @property
    def _region(self) -> Region:
        if self.region is None:
            raise InputError("region: a model in space needs one. Give region=jh.Region(...).")
        return self.region

    @property
    def _surface(self) -> Surface:
        return self._region._surface(self.projection == "flat")

    @property
    def _area(self) -> float:
        return self._region._area_on(self._surface)

    def _placed(self, data: Padded) -> Self:
        region = data.places and data.places.region
        return self._with(region=region) if isinstance(region, Region) else self

    @property
    def _can_open_its_region(self) -> bool:
        return type(self) is SpaceTimeHawkes

    def _in(self, region: Region, is_open: bool) -> "SpaceTimeHawkes":
        """See `_backend/_arguments.py`."""

        def for_each(values: Any) -> np.ndarray:
            values = np.asarray(values, jax.dtypes.canonicalize_dtype(np.result_type(values)))
            return np.broadcast_to(values, self._leading_shape + values.shape)

        if not is_open:
            return SpaceTimeHawkes._unchecked(**vars(self) | {"region": region})
        areas = self._map._cell_areas(region, self._with(region=region)._surface)
        outline = jax.tree.map(for_each, dataclasses.replace(region._outline, cell_areas=areas))
        return OpenSpaceTimeHawkes._unchecked(**vars(self) | {"region": outline})

    def _background_density(self, x: Array, y: Array) -> Array:
        return self._map._density(self._region, self._surface, x, y)

    def _geometry(self, data: Padded) -> Geometry:
        """For a fit, which starts a smoothed map from the uniform one."""
        assert data.places is not None
        model, (x, y) = self._placed(data), (data.places.x, data.places.y)
        first_map = model._with(background=None) if model._estimates_its_map else model
        return Geometry(model._edge_rule(data), first_map._background_density(x, y))

    def _edge_rule(self, data: Padded) -> EdgeRule | None:
        if data.geometry is not None or self.edges == "plane":
            return data.geometry and data.geometry.edges
        assert data.places is not None
        model = self._placed(data)
        return edge_rule(model._region, model._surface, data.places.x, data.places.y)

    def _spread_marks(self, data: Padded) -> Array:
        """Padding borrows the last mark, since 0 may lie outside a formula's domain."""
        if data.marks is None or self.marks is None:
            return jnp.zeros_like(data.times)
        return jnp.where(data.live, data.marks, data.marks[data.size - 1])

    def _sources(self, data: Padded) -> list[Source]:
        """Those of the intensity over the whole region, which is that of a process in time."""
        weights = impacts(self.marks, data)
        if (rule := self._edge_rule(data)) is not None:
            inside = self.spread._share_inside(rule, self._spread_marks(data))
            weights = inside if weights is None else weights * inside
        return [Source(self.kernel, data, weights)]

    def _own_source(self, data: Padded) -> Source:
        return Source(self.kernel, data, impacts(self.marks, data))

    def _fitted_to(self, data: Padded) -> Self:
        model = super()._fitted_to(data)._placed(data)
        if self.background is None:
            return model
        return model._with(
            background=self.background._fitted_to(data, model._region, model._surface)
        )

    def _check_own_data(self, data: Padded) -> None:
        region = check_located(data)
        if self.region not in (None, region):
            raise InputError(
                f"events: they are in {region}, and the model's baseline and "
                f"background are of {self.region}. Use events.in_region(model.region), or fit "
                "again."
            )

    def _check(self) -> None:
        super()._check()
        if not isinstance(self.spread, Spread):
            raise InputError(
                f"spread: got {self.spread!r:.60}. Give jh.GaussianSpread(width), "
                "jh.PowerLawSpread(width, tail), or an instance of your own subclass of jh.Spread."
            )
        self.spread._check()
        if self.spread._needs_marks and self.marks is None:
            raise InputError(
                "spread: it depends on the parent's mark, and the model has no marks. Give "
                "marks=jh.Magnitudes(...), or leave out the widening."
            )
        if not isinstance(self.background, Background | None):
            raise InputError(
                f"background: got {self.background!r:.60}. Give None, a jh.GridBackground or a "
                "jh.SmoothedBackground."
            )
        self._map._check()
        check_choice("edges", self.edges, ("region", "plane"))
        check_choice("projection", self.projection, ("sphere", "flat"))
        if self.region is not None:
            checked_region(self.region)


class OpenSpaceTimeHawkes(SpaceTimeHawkes):
    region: Any = parameter("data", kw_only=True)  # its `Outline`


@jit_with()
def _densities(model: SpaceTimeHawkes, x: Array, y: Array) -> Array:
    return model._background_density(x, y)


def check_located(data: Padded) -> Region:
    if data.places is None or data.places.region is None:
        raise InputError(
            "events: a model in space needs the region that was observed. Give it as region= "
            "(--region), or with events.in_region(region)."
        )
    return data.places.region
