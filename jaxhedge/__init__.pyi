from .calibration.checked import Calibration, calibrate
from .calibration.fit import fit_risk_aversion
from .calibration.implied import ImpliedRiskAversion, implied_risk_aversion
from .calibration.listed import FittedChain
from .calibration.preferences import (
    risk_aversion_from_bet,
    risk_aversion_from_loss_limit,
    risk_aversion_from_position,
    risk_aversion_from_wealth,
)
from .calibration.results import Fit, Observation
from .calibration.smile import Smile
from .display.report_file import report
from .errors import InputError, Status
from .estimation.lookalikes import borrow_correlations
from .estimation.results import Estimate, EstimationError, FirmEstimate
from .model.assets import Asset, Firm, Index
from .model.correlation import nearest_correlation
from .model.counterparty import Counterparty
from .model.credit import CDS, CouponBond
from .model.curves import Curve
from .model.deal import Deal, stack_deals
from .model.events import Barrier, Shock
from .model.legs import Leg
from .model.market import Market
from .model.payoffs import Bond, Call, Custom, DigitalCall, DigitalPut, Forward, Put
from .model.proxy import Proxy
from .model.smiles import VolSmile
from .model.underlyings import Basket, BestOf, WorstOf
from .numerics.ifgt import IFGT
from .pricing.pure import Hedge, hedge_search, indifference_price, optimal_hedge
from .pricing.quote import quote
from .pricing.results import BestEstimate, HedgeOnly, PriceEstimate, Quote, Side
from .problem.factorization import Factorization, factorize
from .problem.problem import Problem
from .risk.comparison import Outcome
from .risk.dynamic import DynamicHedge, Holdings, dynamic_hedge
from .risk.greeks import Greeks, Slopes, greeks
from .risk.simulation import Simulation, simulate
from .risk.stress import Scenario, Stressed, stress
from .solvers.base import Evaluation, Probe, Solver
from .solvers.expansion import Expansion
from .solvers.finite_differences import FiniteDifferences
from .solvers.monte_carlo.solver import MonteCarlo
from .solvers.near_perfect import NearPerfect
from .solvers.strang.solver import Strang
from .workflows.calibrate import calibrate_chain
from .workflows.estimate import estimate, estimate_firm
from .workflows.load import load_deal
from .workflows.load_chains import fit_chain
from .workflows.positions.mark import mark
from .workflows.positions.results import Mark
from .workflows.readers import DataWarning, read_chain, read_history
from .workflows.replay import Replay, replay
from .workflows.save import save_deal

__version__: str

__all__ = [
    "CDS",
    "IFGT",
    "Asset",
    "Barrier",
    "Basket",
    "BestEstimate",
    "BestOf",
    "Bond",
    "Calibration",
    "Call",
    "Counterparty",
    "CouponBond",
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
    "FittedChain",
    "Forward",
    "Greeks",
    "Hedge",
    "HedgeOnly",
    "Holdings",
    "ImpliedRiskAversion",
    "Index",
    "InputError",
    "Leg",
    "Mark",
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
    "Shock",
    "Side",
    "Simulation",
    "Slopes",
    "Smile",
    "Solver",
    "Status",
    "Strang",
    "Stressed",
    "VolSmile",
    "WorstOf",
    "borrow_correlations",
    "calibrate",
    "calibrate_chain",
    "dynamic_hedge",
    "estimate",
    "estimate_firm",
    "factorize",
    "fit_chain",
    "fit_risk_aversion",
    "greeks",
    "hedge_search",
    "implied_risk_aversion",
    "indifference_price",
    "load_deal",
    "mark",
    "nearest_correlation",
    "optimal_hedge",
    "quote",
    "read_chain",
    "read_history",
    "replay",
    "report",
    "risk_aversion_from_bet",
    "risk_aversion_from_loss_limit",
    "risk_aversion_from_position",
    "risk_aversion_from_wealth",
    "save_deal",
    "simulate",
    "stack_deals",
    "stress",
]
