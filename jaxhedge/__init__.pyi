from .calibration.by_strike import Smile
from .calibration.checked import Calibration, calibrate
from .calibration.fit import fit_risk_aversion
from .calibration.from_files import calibrate_chain
from .calibration.implied import ImpliedRiskAversion, implied_risk_aversion
from .calibration.preferences import (
    risk_aversion_from_bet,
    risk_aversion_from_loss_limit,
    risk_aversion_from_position,
    risk_aversion_from_wealth,
)
from .calibration.results import Fit, Observation
from .chains.listed import FittedChain
from .errors import InputError, Status
from .estimation.estimate import estimate, estimate_firm
from .estimation.lookalikes import borrow_correlations
from .estimation.results import Estimate, EstimationError, FirmEstimate
from .loading.chains import fit_chain
from .loading.frames import DataWarning, read_chain, read_history
from .loading.load import load_deal
from .loading.save import save_deal
from .model.assets import Asset, Firm, Index
from .model.correlation import nearest_correlation
from .model.curves import Curve
from .model.deal import Deal, stack_deals
from .model.events import Barrier, Shock
from .model.legs.base import Leg
from .model.legs.counterparty import Counterparty
from .model.legs.credit import CDS, CouponBond
from .model.legs.payoffs import Bond, Call, Custom, DigitalCall, DigitalPut, Forward, Put
from .model.legs.underlyings import Basket, BestOf, WorstOf
from .model.market import Market
from .model.proxy import Proxy
from .model.smiles import VolSmile
from .past.facts import Facts
from .positions.mark import mark
from .positions.results import Mark
from .pricing.pure import Hedge, hedge_search, indifference_price, optimal_hedge
from .pricing.quote import quote
from .pricing.results import BestEstimate, HedgeOnly, PriceEstimate, Quote, Side
from .problem.factorization import Factorization, factorize
from .problem.problem import Problem
from .protection.protect import protect
from .protection.results import Protection
from .reports.report import report
from .risk.dynamic import DynamicHedge, Holdings, dynamic_hedge
from .risk.greeks import Greeks, Slopes, greeks
from .risk.paths.comparison import Outcome
from .risk.paths.replay import Replay, replay
from .risk.paths.simulation import Simulation, simulate
from .risk.stress import Scenario, Stressed, stress
from .solvers.base import Evaluation, Probe, Solver
from .solvers.default_times import DefaultTimes
from .solvers.expansions.expansion import Expansion
from .solvers.expansions.near_perfect import NearPerfect
from .solvers.grid.differences import FiniteDifferences
from .solvers.grid.ifgt import IFGT
from .solvers.grid.strang.solver import Strang
from .solvers.monte_carlo.solver import MonteCarlo
from .varying.results import Solved, Sweep, SweepPoint
from .varying.solving import solve
from .varying.sweeping import sweep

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
    "DefaultTimes",
    "DigitalCall",
    "DigitalPut",
    "DynamicHedge",
    "Estimate",
    "EstimationError",
    "Evaluation",
    "Expansion",
    "Factorization",
    "Facts",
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
    "Protection",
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
    "Solved",
    "Solver",
    "Status",
    "Strang",
    "Stressed",
    "Sweep",
    "SweepPoint",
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
    "protect",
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
    "solve",
    "stack_deals",
    "stress",
    "sweep",
]
