"""Indifference prices and hedges for claims on assets that do not trade."""

from jaxhedge.calibration.checked import Calibration, calibrate
from jaxhedge.calibration.fit import fit_risk_aversion
from jaxhedge.calibration.implied import ImpliedRiskAversion, implied_risk_aversion
from jaxhedge.calibration.preferences import (
    risk_aversion_from_bet,
    risk_aversion_from_loss_limit,
    risk_aversion_from_position,
    risk_aversion_from_wealth,
)
from jaxhedge.calibration.results import Fit, Observation
from jaxhedge.calibration.smile import Smile
from jaxhedge.errors import InputError, Status
from jaxhedge.estimation.lookalikes import borrow_correlations
from jaxhedge.estimation.results import Estimate, EstimationError, FirmEstimate
from jaxhedge.model.assets import Asset, Firm, Index
from jaxhedge.model.correlation import nearest_correlation
from jaxhedge.model.counterparty import Counterparty
from jaxhedge.model.curves import Curve
from jaxhedge.model.deal import Deal, stack_deals
from jaxhedge.model.legs import Leg
from jaxhedge.model.market import Market
from jaxhedge.model.payoffs import Bond, Call, Custom, DigitalCall, DigitalPut, Forward, Put
from jaxhedge.model.proxy import Proxy
from jaxhedge.model.underlyings import Basket, BestOf, WorstOf
from jaxhedge.numerics.ifgt import IFGT
from jaxhedge.pricing.pure import Hedge, hedge_search, indifference_price, optimal_hedge
from jaxhedge.pricing.quote import quote
from jaxhedge.pricing.results import BestEstimate, HedgeOnly, PriceEstimate, Quote, Side
from jaxhedge.problem.factorization import Factorization, factorize
from jaxhedge.problem.problem import Problem
from jaxhedge.risk.comparison import Outcome
from jaxhedge.risk.dynamic import DynamicHedge, Holdings, dynamic_hedge
from jaxhedge.risk.greeks import Greeks, Slopes, greeks
from jaxhedge.risk.simulation import Simulation, simulate
from jaxhedge.risk.stress import Scenario, Stressed, stress
from jaxhedge.solvers.base import Evaluation, Probe, Solver
from jaxhedge.solvers.expansion import Expansion
from jaxhedge.solvers.finite_differences import FiniteDifferences
from jaxhedge.solvers.monte_carlo.solver import MonteCarlo
from jaxhedge.solvers.near_perfect import NearPerfect
from jaxhedge.solvers.strang.solver import Strang
from jaxhedge.workflows.calibrate import calibrate_chain
from jaxhedge.workflows.estimate import estimate, estimate_firm
from jaxhedge.workflows.load import load_deal
from jaxhedge.workflows.readers import DataWarning, read_chain, read_history
from jaxhedge.workflows.replay import Replay, replay

__version__ = "0.1.0"

__all__ = [
    "IFGT",
    "Asset",
    "Basket",
    "BestEstimate",
    "BestOf",
    "Bond",
    "Calibration",
    "Call",
    "Counterparty",
    "Curve",
    "Custom",
    "DataWarning",
    "Deal",
    "DigitalCall",
    "DigitalPut",
    "DynamicHedge",
    "Estimate",
    "EstimationError",
    "Evaluation",
    "Expansion",
    "Factorization",
    "FiniteDifferences",
    "Firm",
    "FirmEstimate",
    "Fit",
    "Forward",
    "Greeks",
    "Hedge",
    "HedgeOnly",
    "Holdings",
    "ImpliedRiskAversion",
    "Index",
    "InputError",
    "Leg",
    "Market",
    "MonteCarlo",
    "NearPerfect",
    "Observation",
    "Outcome",
    "PriceEstimate",
    "Probe",
    "Problem",
    "Proxy",
    "Put",
    "Quote",
    "Replay",
    "Scenario",
    "Side",
    "Simulation",
    "Slopes",
    "Smile",
    "Solver",
    "Status",
    "Strang",
    "Stressed",
    "WorstOf",
    "borrow_correlations",
    "calibrate",
    "calibrate_chain",
    "dynamic_hedge",
    "estimate",
    "estimate_firm",
    "factorize",
    "fit_risk_aversion",
    "greeks",
    "hedge_search",
    "implied_risk_aversion",
    "indifference_price",
    "load_deal",
    "nearest_correlation",
    "optimal_hedge",
    "quote",
    "read_chain",
    "read_history",
    "replay",
    "risk_aversion_from_bet",
    "risk_aversion_from_loss_limit",
    "risk_aversion_from_position",
    "risk_aversion_from_wealth",
    "simulate",
    "stack_deals",
    "stress",
]
