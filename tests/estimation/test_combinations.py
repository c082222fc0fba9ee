"""Designs and models drawn at random: the engine's value, gradient and Hessian, against NumPy."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jhawkes as jh
from jhawkes.estimation._layout import Layout
from jhawkes.estimation._problem import problem_of
from jhawkes.estimation._settings import Controls, Settings
from jhawkes.models.processes._per_path import with_own
from tests.reference import Direct, gradient
from tests.tiers import slow_but

pytestmark = pytest.mark.filterwarnings("ignore::jhawkes.TiesWarning")

PERIOD, EDGES, REFERENCE = 3.0, np.array([0.0, 1.0, 3.0]), 0.1


class Design:
    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.n_types, self.paths = rng.choice([1, 2, 3]), rng.choice([1, 2, 3])
        self.marked, self.periodic, self.gaps, self.history, self.ordered = rng.random(5) < 0.5
        self.family = rng.choice(["exponential", "two exponentials", "power law"])
        self.on_the_host = rng.random() < 0.5
        members = [self.path(size) for size in rng.permutation([400, 0, 30][: self.paths])]
        self.members, self.events = members, jh.Events.stack(members)
        self.model = self.one_model()
        if self.paths > 1 and rng.random() < 0.5:
            names = list(Layout(self.model).indices)
            own = rng.choice(names, rng.integers(1, 3), replace=False)
            values = self.values(self.model)
            factors = {name: rng.uniform(0.8, 1.2, self.paths) for name in own}
            self.model = with_own(
                self.model, {name: np.multiply.outer(factors[name], values[name]) for name in own}
            )

    def path(self, size):
        """Only the end of a long path is scored, which keeps the direct sum quick."""
        rng, end = self.rng, 10 + size / 2 * self.history
        size = size if self.history else size // 10
        times, start = np.sort(rng.uniform(0, end, size).round(1)), end - 10
        gaps = start + np.array([[-2, 1.05], [4.05, 5.5], [9.55, 12]])[rng.random(3) < 0.7]
        for opens, closes in gaps if self.gaps else ():
            times = times[(times <= opens) | (times >= closes)]
        return jh.Events(
            times,
            start=start,
            end=end,
            types=rng.integers(0, self.n_types, len(times)),
            n_types=int(self.n_types),
            marks=rng.exponential(0.4, len(times)),
            gaps=gaps if self.gaps else None,
            ties="ordered" if self.ordered else "strict",
        )

    def one_model(self):
        rng, types = self.rng, (self.n_types,) * int(self.n_types > 1)
        shared = [(), (*types, 1), (1, *types), types * 2][rng.integers(4) * len(types)]

        def draw(low, high, *shape):
            return rng.uniform(low, high, shape)

        kernel = {
            "exponential": lambda: jh.Exponential(
                jump=draw(0.1, 0.5, *types * 2), decay=draw(0.5, 3, *shared)
            ),
            "two exponentials": lambda: jh.SumExponential(
                draw(0.1, 0.5, *types * 2, 2), draw(1, 2, *shared, 2) * [1e-3, 10]
            ),
            "power law": lambda: jh.PowerLaw(
                draw(0.01, 0.05, *types * 2), draw(0.05, 0.2, *shared), draw(1.2, 1.8)
            ),
        }[self.family]()
        baseline = draw(0.5, 2, *types)
        if self.periodic:
            baseline = jh.PiecewiseBaseline(EDGES, draw(0.5, 2, *types, 2), period=PERIOD)
        return jh.Hawkes(baseline, kernel, jh.Magnitudes(0.8, REFERENCE) if self.marked else None)

    @staticmethod
    def values(model):
        return {entry.name: np.asarray(entry.value) for entry in Layout(model).entries}

    def loss(self, vector):
        values = {name: vector[index] for name, index in Layout(self.model).indices.items()}
        total = 0.0
        for path, member in enumerate(self.members):
            own = {n: x[path] if n in self.model._per_path else x for n, x in values.items()}
            total -= self.direct(*own.values()).log_likelihood(member, self.ordered)
        return total

    def direct(self, baseline, *rest):
        side, terms = self.n_types, 1 + (self.family == "two exponentials")
        shape = rest[:-1] if self.marked else rest
        shape = [x if terms > 1 else x[..., None] for x in map(np.asarray, shape)]
        shape = [np.broadcast_to(x, (side, side, terms)) for x in shape]
        rates = np.broadcast_to(np.reshape(baseline, (side, -1)), (side, 2))

        def formulas(lag, target, source):
            lag, (scale, rate, *power) = lag[:, None], (x[target, source] for x in shape)
            if not power:
                return scale * np.exp(-rate * lag), scale / rate * (1 - np.exp(-rate * lag))
            left = (lag + rate) ** (1 - power[0])
            return scale * left / (lag + rate), scale * (left - rate ** (1 - power[0])) / (
                1 - power[0]
            )

        def spent(t, target):
            within = np.clip(t % PERIOD - EDGES[:-1], 0, np.diff(EDGES))
            return (t // PERIOD * np.diff(EDGES) + within) @ rates[target]

        return Direct(
            side,
            lambda t, target: rates[target, int(t % PERIOD >= 1)],
            spent,
            lambda *pair: formulas(*pair)[0].sum(axis=1),
            lambda *pair: formulas(*pair)[1].sum(axis=1),
            lambda mark: np.exp(rest[-1] * (mark - REFERENCE)) if self.marked else 1 + 0 * mark,
        )


@pytest.mark.parametrize("seed", slow_but(range(40), 0, 1, 2, 3))
def test_value_gradient_and_hessian(seed):
    design = Design(seed)
    model, layout, data = design.model, Layout(design.model), design.events._data
    controls = Controls(np.full(layout.size, np.nan), *np.zeros(5))

    @jax.jit
    def expansion(problem):
        point = problem.coordinates.point(model)
        value, slopes, hessian = problem.derivatives(point, 0.0)
        direction = design.rng.normal(size=layout.size) * 1e-5 * point
        ends = jax.vmap(problem.coordinates.values)(point + np.array([[0], [1], [-1]]) * direction)
        charts = jax.vmap(jax.jacfwd(problem.coordinates.values))
        jacobians = charts(point + np.array([[0], [1], [-1]]) * direction)
        return value, slopes, hessian @ direction, ends, jacobians

    pose = problem_of if design.on_the_host else jax.jit(problem_of, static_argnums=0)
    value, slopes, product, ends, jacobians = expansion(pose(Settings(), model, data, controls))
    here, ahead, behind = (
        gradient(design.loss, np.asarray(end))[0] @ jacobian
        for end, jacobian in zip(ends, np.asarray(jacobians), strict=True)
    )
    assert_allclose(value, design.loss(np.asarray(ends[0])), rtol=1e-7)
    assert_allclose(slopes, here, rtol=1e-5, atol=1e-6)
    assert_allclose(product, (ahead - behind) / 2, rtol=1e-4, atol=1e-10)
    assert_allclose(-jh.log_likelihood(model, design.events).sum(), value, rtol=1e-7)
