"""Models in space and their formulas, written again as direct sums in NumPy."""

import functools
from typing import NamedTuple

import jax
import numpy as np
from numpy.testing import assert_allclose
from scipy import integrate

import jhawkes as jh
from jhawkes.estimation._layout import Layout
from jhawkes.estimation.objectives._in_space import LikelihoodInSpace

RADIUS = 6378.1
# A concave polygon, and one across the 180th meridian.
NOTCHED = jh.Region([(0, 0), (10, 0), (10, 8), (5, 4), (0, 8)])
FIJI = jh.Region([(178, -19), (-179, -19), (-179, -16), (178, -17)], geographic=True)


def crime(**options):
    kernel = jh.Exponential(jump=0.25, decay=0.5)
    return jh.SpaceTimeHawkes(1.0, kernel, jh.GaussianSpread(0.5), **{"region": NOTCHED} | options)


def etas(**options):
    parts = (
        jh.TaperedPowerLaw(0.04, 0.01, 1.0, 30.0),
        jh.PowerLawSpread(3.0, 0.8, 0.7, reference=3.0),
        jh.Magnitudes(1.0, 3.0, 2.3),
    )
    return jh.SpaceTimeHawkes(0.5, *parts, **{"region": FIJI} | options)


@functools.cache
def catalogue(name, count):
    """Simulated, with about `count` events, some of them history."""
    model = {"crime": crime, "etas": etas}[name]()
    end = count * (1 - model.branching_ratio) / float(model.baseline)
    return jh.simulate(jax.random.key(1), model, end=end).window(end / 10)


def distances(region, one, others):
    if not region.geographic:
        return np.hypot(*(others - one).T)
    (x, y), (xs, ys) = np.radians(one), np.radians(others).T
    haversine = np.sin((ys - y) / 2) ** 2 + np.cos(y) * np.cos(ys) * np.sin((xs - x) / 2) ** 2
    return 2 * RADIUS * np.arcsin(np.sqrt(haversine))


def share_inside(region, point, mass_within, pieces=4000):
    """∮ P(r) dθ / 2π by the midpoint rule, on a finely cut boundary."""
    corners = region.vertices.copy()
    corners[:, 0] = np.unwrap(corners[:, 0], period=360) if region.geographic else corners[:, 0]
    closed = np.vstack([corners, corners[:1]])
    along = np.linspace(0, len(corners), 2 * pieces * len(corners) + 1)
    boundary = np.column_stack([np.interp(along, range(len(closed)), x) for x in closed.T])
    east, north = (boundary - point).T
    if region.geographic:
        turn, y, to = np.radians([east, point[1] + 0 * east, boundary[:, 1]])
        east = np.cos(to) * np.sin(turn)
        north = np.cos(y) * np.sin(to) - np.sin(y) * np.cos(to) * np.cos(turn)
    angles = np.unwrap(np.arctan2(north, east)[::2])
    return abs(mass_within(distances(region, point, boundary[1::2])) @ np.diff(angles)) / (
        2 * np.pi
    )


class Formulas(NamedTuple):
    kernel: object
    density: object  # of a distance and a mark
    mass_within: object
    impact: object

    def integral(self, lag):
        def in_logs(u):
            return self.kernel(np.exp(u)) * np.exp(u)

        return (
            integrate.quad(in_logs, -40, np.log(lag), epsrel=1e-11, limit=200)[0] if lag > 0 else 0
        )


def _squared_width(m):
    return 9 * np.exp(0.7 * (m - 3))


FORMULAS = {
    "crime": Formulas(
        lambda s: 0.25 * np.exp(-0.5 * s),
        lambda r, m: np.exp(-2 * r**2) * 2 / np.pi,
        lambda r, m: 1 - np.exp(-2 * r**2),
        lambda m: 1 + 0 * m,
    ),
    "etas": Formulas(
        lambda s: 0.04 / (s + 0.01) * np.exp(-s / 30),
        lambda r, m: 0.8 / (np.pi * _squared_width(m)) * (1 + r**2 / _squared_width(m)) ** -1.8,
        lambda r, m: 1 - (1 + r**2 / _squared_width(m)) ** -0.8,
        lambda m: np.exp(m - 3),
    ),
}


class Direct:
    """All sums over the pairs of one realisation."""

    def __init__(self, name, events, baseline, edges="region", density=None):
        self.formulas, self.events, self.baseline = FORMULAS[name], events, baseline
        self.density = density or (lambda point: 1 / events.region.area)
        self.marks = 0 * events.times if events.marks is None else events.marks
        self.scored = np.flatnonzero(events.inside & (events.times >= events.start))
        self.impacts = self.formulas.impact(self.marks)
        self.shares = np.ones(len(self.marks))
        for row, point in enumerate(events.locations if edges == "region" else ()):
            mass = functools.partial(self.formulas.mass_within, m=self.marks[row])
            self.shares[row] = share_inside(events.region, point, mass)

    def in_time(self, t):
        lags = t - self.events.times
        return np.where(lags > 0, self.impacts * self.formulas.kernel(np.abs(lags)), 0)

    def terms(self, t, point):
        r = distances(self.events.region, point, self.events.locations)
        return self.in_time(t) * self.formulas.density(r, self.marks)

    def intensity(self, t, point=None):
        if point is None:
            return self.baseline + self.in_time(t) @ self.shares
        return self.baseline * self.density(point) + self.terms(t, point).sum()

    def compensator(self, t):
        start, integral = self.events.start, self.formulas.integral
        masses = [integral(t - born) - integral(start - born) for born in self.events.times]
        return self.baseline * (t - start) + (self.impacts * self.shares) @ masses

    def at_events(self):
        times, points = self.events.times, self.events.locations
        return np.array([self.intensity(times[row], points[row]) for row in self.scored])

    def log_likelihood(self):
        return np.log(self.at_events()).sum() - self.compensator(self.events.end)


def assert_expands(model, events):
    """The expansion has the value, gradient and Hessian of reverse mode through the plain sum."""
    layout = Layout(model)
    point, direction = layout.vector(model), np.random.default_rng(0).normal(size=layout.size)

    def plain(vector):
        return -jh.log_likelihood(layout.rebuilt(vector), events, include_marks=True)

    @jax.jit
    def expanded(model, data):
        near = LikelihoodInSpace(model, data.as_batch(), 1).surrogate(model)
        loss = jax.value_and_grad(lambda vector: near(layout.rebuilt(vector)))
        return jax.jvp(loss, (point,), (point * direction,))

    (value, gradient), (_, curvature) = expanded(model, events._data)
    slope = jax.jit(jax.value_and_grad(plain))
    ends = [slope(point * (1 + step * direction)) for step in (-1e-5, 1e-5)]
    assert_allclose(value, slope(point)[0], rtol=1e-12)
    assert_allclose(gradient, slope(point)[1], rtol=1e-7)
    assert_allclose(gradient @ (point * direction), (ends[1][0] - ends[0][0]) / 2e-5, rtol=1e-6)
    assert_allclose(curvature, (ends[1][1] - ends[0][1]) / 2e-5, rtol=1e-5)
