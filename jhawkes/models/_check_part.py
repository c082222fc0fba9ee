"""`check_part`: every test that can be made of a part of a model on its own."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jhawkes._util._errors import InputError
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._quadrature import panel_integrals
from jhawkes._util._tracing import under_transformation
from jhawkes.events._rows import check_window
from jhawkes.models import _agreement
from jhawkes.models._agreement import FORMULA_TOLERANCE
from jhawkes.models._parameters import Part, parameters, with_values
from jhawkes.models._spread_checks import check_spread
from jhawkes.models.baselines._base import Baseline, check_baseline
from jhawkes.models.kernels._base import Kernel
from jhawkes.models.kernels._evaluation import at_lags, value
from jhawkes.models.marks._base import Marks
from jhawkes.models.spreads._base import Spread

_QUANTILES = 4096

Check = Callable[[], None]


@usual_promotion
def check_part(
    part: Kernel | Baseline | Marks | Spread,
    *,
    start: float = 0.0,
    end: float = 100.0,
    mark: float = 0.0,
) -> None:
    """Compare the methods of your own kernel, baseline, marks or spread with each other.

    A kernel's `integral` and `mixture` are compared with its `__call__`. It must be proportional to
    an amplitude, and elementwise in the parameters of several types. A baseline's `integral` and
    `bound` are compared with its `__call__`. The `quantile` of marks is compared with their
    `log_density`. A spread must integrate to 1, and agree with its `integral` and `quantile`.
    Values and their derivatives in the parameters must be finite.

    Args:
        part: a kernel, a baseline, marks or a spread, with values like those that it will have in
            use.
        start, end: the window. A kernel is checked on lags up to its length.
        mark: the parent's mark, at which a spread is checked.

    Raises:
        InputError: with a line for each thing that disagrees.

    Examples:
        >>> import jax.numpy as jnp, jhawkes as jh
        >>> class Wave(jh.Baseline):
        ...     bound = 2.5
        ...     def __call__(self, t):
        ...         return 2 + jnp.sin(t)
        >>> try:
        ...     jh.check_part(Wave())
        ... except jh.InputError as error:
        ...     print(error)
        Wave.bound: it is 2.5, but Wave.__call__ reaches 3. Raise it.
    """
    if not isinstance(part, Kernel | Baseline | Marks | Spread):
        raise InputError(f"part: got {part!r:.60}. Give a kernel, a baseline, marks or a spread.")
    if under_transformation(part, start, end):
        raise InputError("part: it is checked by its values. Call this outside jit, vmap and grad.")
    check_window(start, end)
    part._check()
    part._notice_changed_functions()
    if isinstance(part, Kernel):
        checks = [check for term in part._summands for check in _of_kernel(term, end - start)]
    elif isinstance(part, Spread):
        checks = _of_spread(part, mark)
    else:
        checks = _of_marks(part) if isinstance(part, Marks) else _of_baseline(part, start, end)
    faults = []
    for check in checks:
        try:
            check()
        except InputError as error:
            faults.append(str(error))
    if faults:
        raise InputError("\n".join(faults))


def _of_kernel(kernel: Kernel, horizon: float) -> list[Check]:
    name, lags = type(kernel).__name__, jnp.asarray(horizon * np.geomspace(1e-9, 1, 200))

    def values(kernel: Kernel) -> Array:
        return at_lags(kernel, value)(lags)

    def is_used() -> None:
        own = kernel._overrides("mixture") and type(kernel).mixture is not Kernel.mixture
        if own and kernel._mixture_shape is None:
            raise InputError(
                f"{name}.mixture: it is not used, so sums over events are slow. It should return "
                "(jumps, decays), and be defined in the same class as __call__."
            )

    def is_proportional() -> None:
        entries = list(parameters(kernel))
        amplitudes = [entry.name for entry in entries if entry.constraint == "amplitude"]
        doubled = [entry.value * (2 if entry.name in amplitudes else 1) for entry in entries]
        if amplitudes and _differ(values(with_values(kernel, doubled)), 2 * values(kernel)):
            raise InputError(
                f"{name}.__call__: it is not proportional to {' and '.join(amplitudes)}, as it "
                "must be to an amplitude. Declare that 'positive' or 'nonnegative'."
            )

    def is_elementwise() -> None:
        if not (shape := kernel._type_shape):
            return
        targets, sources = jnp.indices(shape).reshape(2, -1)

        def pair_by_pair(lag: Array) -> Array:
            return jax.vmap(lambda *pair: value(kernel._pair(*pair), lag))(targets, sources)

        if _differ(jax.vmap(pair_by_pair)(lags), values(kernel).reshape(len(lags), -1)):
            raise InputError(
                f"{name}.__call__: one pair of types depends on another's parameters. Write it "
                "elementwise, or keep the parameters in a pytree, such as an Equinox module."
            )

    return [
        functools.partial(_check_finite, kernel, "__call__", values),
        functools.partial(_agreement.check_kernel_integral, kernel, horizon),
        functools.partial(_agreement.check_mixture, kernel, horizon),
        *(is_used, is_proportional, is_elementwise),
    ]


def _of_baseline(baseline: Baseline, start: float, end: float) -> list[Check]:
    name, times = type(baseline).__name__, jnp.linspace(start, end, 201)
    check_baseline("part", baseline)

    def is_bounded() -> None:
        if baseline.bound is None:
            return
        highest, bound = np.ravel(_agreement.range_on(baseline, start, end)[1]), baseline._bound()
        if (above := highest > (1 + 1e-6) * np.ravel(bound)).any():
            raise InputError(
                f"{name}.bound: it is {np.ravel(bound)[above][0]:.4g}, but {name}.__call__ reaches "
                f"{highest[above][0]:.4g}. Raise it."
            )

    return [
        functools.partial(_check_finite, baseline, "__call__", lambda part: part._rates(times)),
        functools.partial(_agreement.check_baseline_on, baseline, start, end, signed=True),
        is_bounded,
    ]


def _of_marks(marks: Marks) -> list[Check]:
    name, shares = type(marks).__name__, (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    if not marks._can_be_drawn:
        raise InputError(
            f"part: it is not known which marks {name} is for. {marks._remedy('quantile')}"
        )
    drawn = marks._drawn(jnp.asarray(shares))[:, 0]

    def rises() -> None:
        if not (np.diff(drawn) >= 0).all():
            raise InputError(
                f"{name}.quantile: it falls, or is NaN, between 0 and 1. It must rise."
            )

    def has_valid_impacts() -> None:
        _agreement.check_impacts_of(
            marks, np.asarray(drawn), np.asarray(marks._weights(drawn)), True
        )

    def matches_its_density() -> None:
        if marks._resamples or not marks._has_density:
            return
        values, counts = jnp.unique(drawn, return_counts=True)

        def density(x: Array) -> Array:
            return jnp.exp(marks._each("log_density", x))

        if discrete := len(values) < _QUANTILES / 2:
            by_density, by_quantile = np.cumsum(density(values)), np.cumsum(counts) / _QUANTILES
        else:
            # The outermost panels may hold a spike that quadrature misses.
            values, by_quantile = drawn[16:-16], shares[17:-16] - shares[16]
            by_density = np.cumsum(panel_integrals(density, values))
        at = np.argmax(np.abs(by_density - by_quantile))
        if not abs(by_density[at] - by_quantile[at]) <= 2 * FORMULA_TOLERANCE:
            raise InputError(
                f"{name}.log_density: it puts a probability of {by_density[at]:.4g} on marks from "
                f"{values[0]:.4g} to {values[at + (not discrete)]:.4g}, but {name}.quantile puts "
                f"{by_quantile[at]:.4g} there. Correct the one that is not what you meant."
            )

    finite = functools.partial(_check_finite, marks, "impact", lambda part: part._weights(drawn))
    return [rises, has_valid_impacts, finite, matches_its_density]


def _of_spread(spread: Spread, mark: float) -> list[Check]:
    def values(own: Spread) -> Array:
        return own._in_a_tile(jnp.append(0, jnp.geomspace(1e-12, 1e12, 49)), jnp.asarray(mark))

    finite = functools.partial(_check_finite, spread, "__call__", values)
    return [functools.partial(check_spread, spread, mark), finite]


def _check_finite(part: Part, method: str, evaluate: Callable[[Part], Array]) -> None:
    name, entries = f"{type(part).__name__}.{method}", list(parameters(part))
    total, slopes = jax.value_and_grad(lambda values: evaluate(with_values(part, values)).sum())(
        [entry.value for entry in entries]
    )
    if not np.isfinite(total):
        raise InputError(f"{name}: it is NaN or infinite in places. Make it finite.")
    for entry, slope in zip(entries, slopes, strict=True):
        if not np.isfinite(slope).all():
            raise InputError(
                f"{name}: its derivative in {entry.name} is NaN or infinite in places. A branch of "
                "jnp.where that is not taken still counts, so make its inputs safe first."
            )


def _differ(ours: Array, theirs: Array) -> bool:
    tolerance = np.sqrt(jnp.finfo(ours.dtype).eps)
    return not np.allclose(ours, theirs, tolerance, tolerance * 1e-6, equal_nan=True)
