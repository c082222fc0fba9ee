"""Prices that are driven by events."""

from jhawkes.finance._diffusion import JumpDiffusion
from jhawkes.finance._fitting import fit, log_likelihood, merton_test
from jhawkes.finance._heston import Heston
from jhawkes.finance._mid_price import MidPrice
from jhawkes.finance._price_fit import PriceFit
from jhawkes.finance._prices import PriceMoments, Prices
from jhawkes.finance._verbs import moments, signature, simulate

__all__ = [
    "Heston",
    "JumpDiffusion",
    "MidPrice",
    "PriceFit",
    "PriceMoments",
    "Prices",
    "fit",
    "log_likelihood",
    "merton_test",
    "moments",
    "signature",
    "simulate",
]
