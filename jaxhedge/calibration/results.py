"""What a fit takes and gives."""

import dataclasses
from typing import Any

import numpy as np

from jaxhedge.calibration.parameters import AversionSurface
from jaxhedge.errors import InputError
from jaxhedge.hedging.objective import side_sign
from jaxhedge.model.deal import Deal
from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.shown import Shown


@dataclasses.dataclass(frozen=True)
class Observation:
    """One quoted price for a deal's whole claim.

    `spread` is the width of the market that it came from, in money. Half of it counts as the
    price's standard deviation. The default is 2% of the price.
    """

    deal: Deal
    price: float
    _: dataclasses.KW_ONLY
    side: str = "bid"
    spread: float | None = None
    name: str = ""

    def __post_init__(self) -> None:
        side_sign(self.side)
        require("price", as_leaf("price", self.price))
        width = as_leaf("spread", self.width if self.spread is None else self.spread)
        require("spread", width, lambda x: x > 0, "Give the width of the market, above 0.")

    @property
    def width(self) -> float:
        return 0.02 * abs(float(self.price)) if self.spread is None else float(self.spread)


@dataclasses.dataclass(frozen=True)
class Parameter:
    """Both are None if the quotes do not determine it."""

    value: float | None
    standard_error: float | None


@dataclasses.dataclass(frozen=True, kw_only=True)
class Residual:
    name: str
    side: str
    price: float
    model: float
    error: float
    """The numerical error of `model`."""
    residual: float
    """`price` less `model`."""
    half_spreads: float
    """The same, over half the spread."""


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Fit(Shown):
    """Standard errors come from the spreads, and are widened if the residuals are larger."""

    status: str
    """`ok`; `unidentified` if the quotes leave some parameter open; or `not_converged`."""
    parameters: dict[str, Parameter] = dataclasses.field(default_factory=dict)
    """`risk_aversion`, at the centre of any surface; its other terms; then the free inputs."""
    confounded: list[tuple[str, str]] = dataclasses.field(default_factory=list)
    """Pairs that the quotes cannot tell apart."""
    residuals: list[Residual] = dataclasses.field(default_factory=list)
    chi_square: float | None = None
    degrees_of_freedom: int = 0
    surface: AversionSurface | None = None
    coefficients: list[float] = dataclasses.field(default_factory=list)
    covariance: list[list[float]] = dataclasses.field(default_factory=list)
    """Of the coefficients of `log γ`."""
    warnings: list[str] = dataclasses.field(default_factory=list)
    message: str | None = None

    @property
    def risk_aversion(self) -> float | None:
        return self.parameters["risk_aversion"].value if self.parameters else None

    def risk_aversion_at(self, maturity: Any, strike: Any) -> tuple[Any, Any]:
        """`γ(T, K)` and its standard error. Both arguments may be arrays."""
        if not self.coefficients:
            raise InputError("", f"the fit is {self.status}, and gives no risk aversion.")
        for key, value in (("maturity", maturity), ("strike", strike)):
            require(key, value, lambda x: x > 0, "Give a number above 0.")
        surface = self.surface or AversionSurface(["risk_aversion"], [1, 1], [1, 1])
        terms = surface.design(maturity, strike)
        risk_aversion = np.exp(terms @ self.coefficients)
        return risk_aversion, risk_aversion * np.sqrt(
            (terms @ self.covariance * terms).sum(axis=-1)
        )

    def to_dict(self) -> dict[str, Any]:
        return {"risk_aversion": self.risk_aversion} | dataclasses.asdict(self)
