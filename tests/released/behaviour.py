"""What programs and stored work rely on, as plain data.

`behaviour.json` has it as released. Never write it again from the present code.
"""

import dataclasses
import inspect
from pathlib import Path

import jax
import numpy as np

import jhawkes as jh
from tests.zoo import ZOO

RECORD = Path(__file__).with_suffix(".json")
MODULES = {"": jh, **{name: getattr(jh, name) for name in ("theory", "studies", "finance", "plot")}}
# The library makes these, so their constructors are not public.
MADE_FOR_USERS = {"Fit", "Forecast", "FamilyTrees", "Thinning", "Process", "Kernel", "Prices"}

RUNS = {
    "asymmetric types": ("exact", "mle"),
    "sum of exponentials": ("thinning", "em"),
    "etas": ("cluster", "mle"),
    "periodic steps": ("inversion", "mle"),
    "steps, two types": ("cluster", "mle"),
    "fourier poisson, two types": ("cluster", "mle"),
    "contagion": ("auto", "mle"),
}


def arguments(function):
    return [
        [a.name, a.kind.name, None if a.default is a.empty else repr(a.default).split(" at 0x")[0]]
        for a in inspect.signature(function).parameters.values()
        if a.name[0] != "_"
    ]


def signatures():
    """By dotted name: the arguments of all that is called, and None for an attribute."""
    found = {}
    for prefix, name, thing in public_things():
        made = name in MADE_FOR_USERS or (inspect.isclass(thing) and issubclass(thing, Exception))
        found[f"{prefix}.{name}"] = None if made else arguments(thing)
        if not inspect.isclass(thing):
            continue
        ours = [base for base in thing.__mro__ if base.__module__.startswith("jhawkes")]
        members = {member for base in ours for member in vars(base)}
        if dataclasses.is_dataclass(thing):
            members |= {field.name for field in dataclasses.fields(thing)}
        for member in sorted(m for m in members if m[0] != "_" or m == "__call__"):
            value = getattr(thing, member, None)
            found[f"{prefix}.{name}.{member}"] = (
                arguments(value) if inspect.isroutine(value) else None
            )
    return found


def public_things():
    for prefix, module in MODULES.items():
        for name in module.__all__:
            if not inspect.ismodule(thing := getattr(module, name)):
                yield prefix, name, thing


def leaves(name):
    paths = jax.tree.leaves_with_path(ZOO[name].model)
    return [[jax.tree_util.keystr(path), np.asarray(leaf).tolist()] for path, leaf in paths]


def results(name):
    model, (sampler, method) = ZOO[name].model, RUNS[name]
    events = jh.simulate(jax.random.key(7), model, end=300.0, method=sampler)
    fit = jh.fit(events, model, method=method)
    numbers = {
        "count": events.count,
        "times": events.times[:20],
        "log_likelihood": jh.log_likelihood(model, events),
        "residuals": jh.residuals(model, events)[:20],
        "maximum": fit.log_likelihood,
        "params": np.concatenate([np.ravel(value) for value in fit.params.values()]),
        "stderr": np.concatenate([np.ravel(value) for value in fit.stderr.values()]),
    }
    listed = {what: np.asarray(value).tolist() for what, value in numbers.items()}
    return listed | {"names": list(fit.params), "n_parameters": fit.n_parameters}
