"""What is public, for the reference and for the tests of the docstrings."""

import jhawkes as jh

MODULES = {
    "jh": jh,
    "jh.theory": jh.theory,
    "jh.studies": jh.studies,
    "jh.finance": jh.finance,
    "jh.plot": jh.plot,
}
PUBLIC = {
    f"{prefix}.{name}": getattr(module, name)
    for prefix, module in MODULES.items()
    for name in module.__all__
    if callable(getattr(module, name))
}
# Users do not call these: they are results and abstract bases.
WITHOUT_CONSTRUCTOR = (
    *(jh.Bootstrap, jh.Comparison, jh.Declustering, jh.FamilyTrees, jh.Fit, jh.FitTests),
    *(jh.Forecast, jh.HeldOutScore, jh.LikelihoodRatio, jh.Posterior, jh.Thinning),
    *(jh.NextEvent, jh.CellMap, jh.CompletenessEstimate, jh.SpatialResiduals, jh.Spread),
    *(jh.Backtest, jh.Baseline, jh.Expectation, jh.Marks, jh.finance.PriceFit),
    *(jh.Kernel, jh.Process, jh.theory.Moments, jh.finance.Prices, jh.finance.PriceMoments),
    *(jh.InputError, jh.ConvergenceWarning, jh.DataWarning, jh.TiesWarning, jh.TruncationWarning),
)
