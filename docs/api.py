"""Write api.md from the public names: `python docs/api.py`. A test holds the two together."""

import dataclasses
import inspect
from pathlib import Path

import jhawkes as jh

MODULES = {
    "jh": jh,
    "jh.theory": jh.theory,
    "jh.studies": jh.studies,
    "jh.finance": jh.finance,
    "jh.plot": jh.plot,
}
RESULTS = (
    *(jh.Bootstrap, jh.Comparison, jh.Declustering, jh.FamilyTrees, jh.Fit, jh.FitTests),
    *(jh.Forecast, jh.HeldOutScore, jh.LikelihoodRatio, jh.Posterior, jh.Thinning),
    *(jh.NextEvent, jh.CellMap, jh.CompletenessEstimate, jh.SpatialResiduals, jh.Spread),
    *(jh.Baseline, jh.Expectation, jh.Marks),
    *(jh.Kernel, jh.Process, jh.theory.Moments, jh.finance.Prices, jh.finance.PriceMoments),
)


def call(name, thing):
    """The signature, unless users do not construct it."""
    if thing in RESULTS or (inspect.isclass(thing) and issubclass(thing, Exception)):
        return name
    arguments = inspect.signature(thing).parameters.values()
    plain = [
        a.replace(annotation=a.empty) for a in arguments if a.name[0] != "_" and a.name != "self"
    ]
    return f"{name}{inspect.Signature(plain)}"


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("jhawkes")]
    names = {name for base in ours for name in vars(base)}
    if kind in RESULTS and dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = [(name, getattr(kind, name, None)) for name in sorted(names) if name[0] != "_"]
    fields = () if kind in RESULTS else getattr(kind, "__dataclass_fields__", ())
    return [
        call(name, member) if inspect.isroutine(member) else name
        for name, member in found
        if name not in fields
    ]


def page():
    lines = [
        "# API reference",
        "",
        "Every public name. `help(jh.fit)` gives the arguments in full.",
    ]
    for prefix, module in MODULES.items():
        lines += ["", f"## {prefix}", ""]
        for name in sorted(module.__all__, key=str.lower):
            if inspect.ismodule(thing := getattr(module, name)):
                continue
            summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split())
            summary = summary.replace("](", "] (")  # a formula, not a link
            lines.append(f"- `{call(name, thing)}`  \n  {summary}")
            if inspect.isclass(thing) and (own := members(thing)):
                lines[-1] += f"  \n  Has {', '.join(f'`{member}`' for member in own)}."
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    Path(__file__).with_suffix(".md").write_text(page(), encoding="utf-8")
