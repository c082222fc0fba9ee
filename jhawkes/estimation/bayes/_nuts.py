"""`posterior`: Bayesian inference by BlackJAX's no-U-turn sampler."""

import functools
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jhawkes._backend._parallel import map_threads
from jhawkes._backend._stale import up_to_date
from jhawkes._util._arrays import checked_key
from jhawkes._util._errors import ConvergenceWarning, InputError, warn, whole_number
from jhawkes._util._progress import progress_bar
from jhawkes._util._promotion import usual_promotion
from jhawkes._util._tracing import under_transformation
from jhawkes._util._types import Numbers
from jhawkes.estimation._design import check_first_events_have_a_cause
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._optimise import maximise
from jhawkes.estimation._plan import plan
from jhawkes.estimation._problem import problem_of
from jhawkes.estimation._refusals import check_estimate
from jhawkes.estimation._settings import Controls, Options, Settings
from jhawkes.estimation.bayes._posterior import Posterior
from jhawkes.estimation.bayes._priors import Prior, Unbounded, check_prior
from jhawkes.estimation.starts._families import check_enough
from jhawkes.events import Events
from jhawkes.events._padded import Padded
from jhawkes.likelihood._evaluate import check_events
from jhawkes.models._parameters import parameters
from jhawkes.models.processes._base import Process
from jhawkes.models.processes._checks import check_model
from jhawkes.models.processes._traits import curves_of

_DENSE_MASS_UP_TO = 30
_TARGET_ACCEPTANCE = 0.9
_LEAST_START = 1e-2
_WIDEST_SCATTER = 0.5
_MOST_CHAINS, _MOST_STEPS, _MOST_NUMBERS = 1000, 10**6, 10**8


@usual_promotion
def posterior(
    key: Array,
    events: Events,
    model: Process | str = "exponential",
    *,
    prior: Prior | None = None,
    fixed: Mapping[str, Numbers] | None = None,
    draws: int = 1000,
    warmup: int = 500,
    chains: int = 4,
    progress: bool | None = None,
    tied: Mapping[str, Numbers] | None = None,
) -> Posterior:
    """Bayesian inference: sample the parameters' posterior with the No-U-Turn sampler (NUTS).

    It needs the extra `bayes`. The chains start scattered around the maximum of the likelihood.

    Args:
        key: a JAX random key, such as `jax.random.key(0)`. The same key gives the same result.
        events: one realisation, or a batch, which is pooled.
        model, fixed, tied: as for `fit`.
        prior: log densities by dotted name, each a function of the parameter in its natural units.
            The other parameters keep wide default priors that are scaled to the data.
        draws: the number of steps of each chain that are kept.
        warmup: the number of steps that tune each chain beforehand.
        chains: the number of chains, which run on all cores.
        progress: whether to show a progress bar. By default one appears in a terminal or a notebook
            if the work is slow.

    Returns:
        A `Posterior`. If the chains did not converge there is a `ConvergenceWarning`.

    Raises:
        InputError: if BlackJAX is missing, it is called under `jit` or `vmap`, or the prior rules
            out the starting values.

    Examples:
        >>> import jax, jhawkes as jh
        >>> model = jh.Hawkes(0.5, jh.Exponential(jump=2.0, decay=2.5))
        >>> events = jh.simulate(jax.random.key(0), model, end=1000.0)
        >>> draws = jh.posterior(jax.random.key(1), events, chains=2)
        >>> draws.status, round(draws.mean["branching_ratio"], 1)
        ('ok', 0.8)

    References:
        Hoffman and Gelman (2014). The No-U-Turn sampler. Journal of Machine Learning Research 15.
    """
    try:
        import blackjax  # noqa: F401
    except ImportError:
        raise InputError("posterior: it needs BlackJAX. Install jhawkes[bayes].") from None
    key, chains = checked_key(key), whole_number("chains", chains, maximum=_MOST_CHAINS)
    warmup = whole_number("warmup", warmup, 20, _MOST_STEPS)
    steps = warmup, whole_number("draws", draws, 8, _MOST_STEPS)
    check_events(events)
    if under_transformation(key, events):
        raise InputError(
            "posterior: it runs its chains on all cores. Call it outside jit and vmap."
        )
    options = Options("mle", fixed, None, None, False, None, True, None, tied)
    events, start, settings, controls = plan(events, model, options)
    check_model(start)
    if start._estimates_its_map:
        raise InputError(
            "model: a SmoothedBackground is no parameter, and has no posterior. Fit the model, and "
            "give its background_map() as a GridBackground."
        )
    if curves_of(start):
        raise InputError(
            "model: a fit chooses a Curve's roughness by its approximate posterior, and the errors "
            "of that fit are the curve's. Use jh.fit."
        )
    check_first_events_have_a_cause(start, events, controls.fixed)
    layout, free = Layout(start), np.isnan(controls.fixed)
    check_prior(prior := {} if prior is None else prior, layout)
    check_enough(events, int(free.sum()))
    if (numbers := chains * sum(steps) * layout.size) > _MOST_NUMBERS:
        raise InputError(
            f"draws: all chains' steps hold {numbers:.3g} values of parameters, and the limit is "
            f"{_MOST_NUMBERS:.0e}. Lower draws, warmup or chains."
        )
    if not free.any():
        raise InputError("fixed: it names every parameter, which leaves nothing to sample.")

    found = maximise(settings, start, events._data, controls)
    if found.optimum.converged:
        check_estimate(found.model, events._data)
    optimum = jax.device_get(found.optimum)
    point = np.where(layout.bounded, np.maximum(optimum.point, _LEAST_START), optimum.point)
    curvature = np.sum(events.count) if optimum.hessian is None else optimum.hessian.diagonal()
    precision = np.abs(curvature) * np.where(layout.bounded, point, 1) ** 2
    scatter = np.minimum(2 / np.sqrt(precision + 1), _WIDEST_SCATTER)[free]
    centre = np.log(point, where=layout.bounded, out=point)[free]
    form = settings, tuple(free.tolist()), tuple(prior.items()), steps

    with progress_bar("Chains", chains, progress) as advance:

        def run(number: int) -> Any:
            own = jax.random.fold_in(key, number)
            found = jax.device_get(
                _chain(form, own, start, events._data, controls, centre, scatter)
            )
            advance(1)
            return found

        drawn, divergent, sound = jax.tree.map(
            lambda *leaves: np.stack(leaves), *map_threads(run, range(chains))
        )
    if not sound.all():
        raise InputError(
            "prior: the posterior has no density near the likelihood's maximum, where the chains "
            "start. Give a prior that allows those values."
        )
    result = Posterior._of(events, found.model, drawn, int(divergent.sum()))
    if not result.converged:
        warn(result.status, ConvergenceWarning)
    return result


@up_to_date
@functools.partial(jax.jit, static_argnums=0)
def _chain(
    form: tuple[Settings, Any, Any, tuple[int, int]],
    key: Array,
    model: Process,
    data: Padded,
    controls: Controls,
    centre: Array,
    scatter: Array,
) -> tuple[list[Array], Array, Array]:
    import blackjax

    settings, free, prior, (warmup, draws) = form
    problem = problem_of(settings, model, data, controls, 1)
    objective, space = problem.objective, Unbounded(problem.coordinates, np.array(free))

    # In units of the scatter, so that the first steps are of the right size.
    def log_density(scaled: Array) -> Array:
        position = centre + scatter * scaled
        value = space.log_prior(position, dict(prior)) - objective.loss(space.model(position))
        return jnp.where(jnp.isnan(value), -jnp.inf, value)

    start_key, warmup_key, draw_key = jax.random.split(key, 3)
    tuning = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        is_mass_matrix_diagonal=len(centre) > _DENSE_MASS_UP_TO,
        target_acceptance_rate=_TARGET_ACCEPTANCE,
    )
    (state, tuned), _ = tuning.run(warmup_key, jax.random.normal(start_key, centre.shape), warmup)
    sampler = blackjax.nuts(log_density, **tuned)

    def values(position: Array) -> list[Array]:
        return [entry.value for entry in parameters(space.model(position))]

    def step(state: PyTree, key: Array) -> Any:
        state, info = sampler.step(key, state)
        return state, (values(centre + scatter * state.position), info.is_divergent)

    state, (drawn, divergent) = lax.scan(step, state, jax.random.split(draw_key, draws))
    return drawn, divergent, jnp.isfinite(state.logdensity)
