"""Fitting a jump-diffusion to returns, and testing whether its jumps cluster."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jhawkes._backend._jit import jit_with
from jhawkes._backend._xla import FOR_SWEEPS
from jhawkes._util._arrays import checked_key, float_array, float_type
from jhawkes._util._errors import ConvergenceWarning, InputError, check_choice, warn, whole_number
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import is_traced, on_device, plain
from jhawkes._util._types import Numbers
from jhawkes.diagnostics._draws import MOST_DRAWS, rank_pvalue
from jhawkes.diagnostics._results import Outcome
from jhawkes.estimation import _optimise
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.events._binned import Binned
from jhawkes.events._capacity import padded_size
from jhawkes.finance import _returns
from jhawkes.finance._diffusion import JumpDiffusion
from jhawkes.finance._price_fit import PriceFit
from jhawkes.finance._returns import Jumping, ReturnLikelihood
from jhawkes.likelihood.counts._exact import poisson_chances
from jhawkes.models._parameters import Parametric, check_values
from jhawkes.models.kernels._exponential import Exponential
from jhawkes.models.processes._annotation import unannotated
from jhawkes.models.processes._hawkes import Hawkes
from jhawkes.models.processes._poisson import Poisson
from jhawkes.models.processes._traits import constant_rates, is_plain_exponential

_FEWEST_RETURNS = 50
_MOST_TIED = 0.1
_MEMORIES = 1 - np.geomspace(0.01, 0.7, 8)  # from one step to the next
_NO_ROOM = (
    f"it would have over {_returns.MOST_JUMPS} jumps in a step, or over {_returns.DEGREE} yet to "
    "come, or a decay far within one step"
)


@usual_promotion
def log_likelihood(model: JumpDiffusion, returns: Numbers, *, step: Numbers = 1.0) -> Array:
    """The exact log-likelihood of a series of returns, summed over the jumps that were not seen.

    Args:
        model: a `JumpDiffusion` of one asset with a constant volatility, whose jumps are `Poisson`,
            or `Hawkes` with one exponential. They start from an empty past.
        returns: the changes of the log price over equal steps.
        step: the length of a step, in the model's unit of time.

    Returns:
        A scalar array, which can be differentiated in the model.

    Raises:
        InputError: if the model is of another kind, or its jumps are too frequent for the step.
            Under a transformation the result is then NaN.

    Examples:
        >>> import jhawkes as jh
        >>> jumps = jh.Hawkes(0.1, jh.Exponential(jump=0.3, decay=0.5))
        >>> model = jh.finance.JumpDiffusion(jumps, volatility=0.01, jump_mean=0, jump_std=0.05)
        >>> print(f"{jh.finance.log_likelihood(model, [0.004, -0.08, 0.05]):.3f}")
        2.376
    """
    data = _checked(returns, step)
    process: Any = getattr(model, "process", None)
    is_simple = isinstance(model, JumpDiffusion) and not isinstance(model.volatility, Parametric)
    if not (
        is_simple
        and process.n_types == 1
        and (
            is_plain_exponential(process)
            or (isinstance(process, Poisson) and process._baseline._is_constant)
        )
    ):
        raise InputError(
            "model: only a JumpDiffusion of one asset has this likelihood, with a constant "
            "volatility, and jumps that are Poisson or Hawkes with one exponential. Give one."
        )
    model._check()
    own = {name: getattr(model, name) for name in ("volatility", "jump_mean", "jump_std", "drift")}
    check_values("volatility", model.volatility, "positive")
    found = _with_room(
        Jumping._unchecked(process=unannotated(process), step=data.width, _rank=0, **own), data
    )
    if not is_traced(found) and np.isnan(found):
        raise InputError(f"model: {_NO_ROOM}. Give returns over other steps.")
    return found


@jit_with(FOR_SWEEPS)
def _with_room(model: Jumping, data: Binned) -> Array:
    return _returns.log_likelihood(model, data) * jnp.where(
        _returns.has_room(model, data), 1, jnp.nan
    )


@usual_promotion
def fit(returns: Numbers, *, step: Numbers = 1.0, jumps: str = "hawkes") -> PriceFit:
    """Fit a jump-diffusion to a series of returns by maximum likelihood. The jumps are not seen.

    Args:
        returns: the changes of one log price over equal steps.
        step: the length of a step, in the unit of time that the model should have.
        jumps: `"hawkes"` for jumps that trigger more, through one exponential, or `"poisson"` for
            Merton's model.

    Returns:
        A `PriceFit`.

    Raises:
        InputError: if there are under 50 returns, or one is not finite, or many are equal.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.finance.JumpDiffusion(jh.Poisson(0.1), volatility=1, jump_mean=0, jump_std=5)
        >>> returns = jh.finance.simulate(jax.random.key(0), model, end=1000.0).returns
        >>> round(jh.finance.fit(returns, jumps="poisson").params["volatility"], 1)
        1.0

    References:
        Merton (1976). Option pricing when underlying stock returns are discontinuous. Journal of
            Financial Economics 3.
    """
    check_choice("jumps", jumps, ("hawkes", "poisson"))
    data = _checked(returns, step)
    start = _start(float_array("returns", returns), data.width, jumps == "hawkes")
    real, free = float_type().type, np.full(Layout(start).size, np.nan)
    controls = Controls(free, np.int32(200), np.False_, real(0), real(0), real(0))
    found = _optimise.estimate(Settings(objective=ReturnLikelihood), start, data, controls)
    result = PriceFit(found, ~jnp.isnan(_with_room(found.model, data)), data.size)
    if not is_traced(result) and not result.converged:
        warn(result.status, ConvergenceWarning)
    return result


def _start(returns: Any, step: Any, clustered: bool) -> Jumping:
    """The volatility of the middle returns, and jumps that make up the rest of the variance."""
    xp: Any = jnp if is_traced(returns, step) else np
    if len(returns) < _FEWEST_RETURNS:
        raise InputError(f"returns: there are {len(returns)}. Give at least {_FEWEST_RETURNS}.")
    if xp is np and np.unique(returns, return_counts=True)[1].max() > _MOST_TIED * len(returns):
        raise InputError(
            "returns: over a tenth are equal, so a volatility of 0 would fit them best. Leave out "
            "the steps without trading, or take longer ones."
        )
    if xp is np and len(returns) > 2 and np.corrcoef(returns[1:], returns[:-1])[0, 1] > 0.8:
        raise InputError(
            "returns: each is close to the last, as prices are. Give np.diff(np.log(prices))."
        )
    returns, step = lax.stop_gradient((returns, step)) if xp is jnp else (returns, float(step))
    middle, rate = xp.median(returns), _returns.USUAL_JUMPS / step
    spread = 1.4 * xp.median(xp.abs(returns - middle))
    size = xp.sqrt(xp.maximum(returns.var() - spread**2, spread**2 / 5) / _returns.USUAL_JUMPS)
    kernel = Exponential(jump=0.05 / step, decay=0.1 / step)
    process = Hawkes(rate / 2, kernel) if clustered else Poisson(rate)
    return Jumping(process, spread / xp.sqrt(step), 0 * size, size, middle / step, step)


@usual_promotion
def merton_test(key: Array, returns: Numbers, draws: int = 999) -> Outcome:
    """Test Merton's model, in which jumps come independently, against jumps that trigger more.

    The statistic is the score for triggering at Merton's fit, at the time scale where it is
    largest. Under that model the returns could have come in any order, so the p-value, from
    shuffling them, is exact. A volatility that moves is rejected too.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        returns: the changes of one log price over equal steps.
        draws: the number of shuffles. The smallest possible p-value is 1 / (draws + 1).

    Returns:
        A pair with `.statistic` and `.pvalue`. A small p-value is evidence against Merton's model.

    Raises:
        InputError: if the returns cannot be fitted.

    Examples:
        >>> import jax, jhawkes as jh
        >>> jumps = jh.Hawkes(0.02, jh.Exponential(jump=0.16, decay=0.2))
        >>> model = jh.finance.JumpDiffusion(jumps, volatility=1, jump_mean=0, jump_std=5)
        >>> returns = jh.finance.simulate(jax.random.key(0), model, end=1000.0).returns
        >>> jh.finance.merton_test(jax.random.key(1), returns, draws=99).pvalue
        0.01
    """
    key, draws = checked_key(key), whole_number("draws", draws, maximum=MOST_DRAWS)
    returns = lax.stop_gradient(float_array("returns", returns))
    merton = fit(returns, jumps="poisson")._estimate.model
    observed, shuffled = _scores(key, merton, _checked(returns, 1.0), len(returns), draws)
    return Outcome(plain(observed), plain(rank_pvalue(shuffled >= observed, draws)))


@jit_with(static_argnums=(3, 4))
def _scores(key: Array, model: Jumping, data: Binned, size: int, draws: int) -> tuple[Array, Array]:
    relative = _returns.densities(model, data)[0][:size]
    chances = relative * poisson_chances(constant_rates(model)[0], relative.shape[1])
    jumps = chances @ np.arange(relative.shape[1]) / chances.sum(axis=1)
    jumps = (jumps - jumps.mean()) / (jumps.std() + 1e-30)

    def score(jumps: Array) -> Array:
        def step(sums: tuple[Array, Array], new: Array) -> tuple[Any, None]:
            return (_MEMORIES * sums[0] + new, sums[1] + new * sums[0]), None

        totals = lax.scan(step, (jnp.zeros(len(_MEMORIES)),) * 2, jumps)[0][1]
        return (totals * np.sqrt((1 - _MEMORIES**2) / size)).max()

    def shuffled(key: Array) -> Array:
        return score(jax.random.permutation(key, jumps))

    return score(jumps), lax.map(shuffled, jax.random.split(key, draws), batch_size=min(draws, 64))


def _checked(returns: Numbers, step: Numbers) -> Binned:
    returns, step = float_array("returns", returns), float_array("step", step)
    if returns.ndim != 1 or not returns.size or step.ndim:
        raise InputError(
            f"returns: got shape {returns.shape}. Give one series, and one step. For more use vmap."
        )
    check_values("returns", returns, "real")
    check_values("step", step, "positive")
    xp: Any = jnp if is_traced(returns) else np
    padded = xp.pad(returns, (0, padded_size(len(returns)) - len(returns)))[:, None]
    return on_device(Binned(padded, np.int32(len(returns)), step))  # type: ignore[arg-type]
