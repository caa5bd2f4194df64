"""`fit_risk_aversion`: weighted least squares over many quotes."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import optax

from jaxhedge.calibration.batches import Batches, BatchPrices
from jaxhedge.calibration.marquardt import levenberg_marquardt
from jaxhedge.calibration.parameters import AversionSurface, FreeInputs, strikes_of
from jaxhedge.calibration.results import Fit, Observation, Parameter, Residual
from jaxhedge.errors import InputError, Status, listing
from jaxhedge.numerics.compilation import full_precision, require_plain
from jaxhedge.pricing.bet import leading_deal
from jaxhedge.pricing.pricer import final_solver, with_risk_aversion
from jaxhedge.pricing.quote import quote_for
from jaxhedge.resolve.resolved import resolve
from jaxhedge.solvers.base import Solver
from jaxhedge.solvers.choice import solver_for
from jaxhedge.varying.solving import notional_of

MAX_QUOTES = 20_000

_MAX_STEPS, _MAX_USER_STEPS = 100, 3000
# No coordinate has a larger standard error, so that a flat direction breaks nothing.
_VAGUE = 100.0
# The quotes leave a parameter open if its logarithm, or the like, has a larger one than this.
_OPEN = 1.0


def fit_risk_aversion(
    observations: Iterable[Observation],
    *,
    surface: bool = False,
    free: Sequence[str] = (),
    solver: Solver | str | None = None,
    optimizer: optax.GradientTransformation | None = None,
    progress: Callable[[str], None] | None = None,
) -> Fit:
    """The risk aversion that best explains the quotes, each weighted by its spread.

    With `surface`, `log γ` is linear in `log T` and quadratic in `log K`, with a cross term. `free`
    names inputs to fit as well, as a deal file does: `"assets.jet.vol"`, `"correlation.jet.crude"`.
    The fit starts from the deals' own values. `optimizer` replaces Levenberg and Marquardt's
    method by any optax optimizer that needs only gradients.
    """
    quotes = list(itertools.islice(observations, MAX_QUOTES + 1))
    if not 0 < len(quotes) <= MAX_QUOTES or not all(isinstance(x, Observation) for x in quotes):
        raise InputError("observations", f"give 1 to {MAX_QUOTES:,} of type Observation.")
    require_plain("fit_risk_aversion", "indifference_price", [x.deal for x in quotes])
    with full_precision():
        model = _Model(quotes, surface, free, solver)
        point = model.first_point()
        if np.isfinite(point.cost):
            point = _descend(model, point, optimizer, progress or (lambda _: None))
        if point.is_settled and model.refine(point):
            point = _descend(model, model.at(point.theta), optimizer, progress or (lambda _: None))
    return _summary(model, point)


class _Point(NamedTuple):
    theta: np.ndarray
    priced: BatchPrices
    residuals: np.ndarray
    """Each quote less its model price, in half spreads."""
    jacobian: np.ndarray

    @property
    def cost(self) -> float:
        is_finite = np.isfinite(self.residuals).all() and np.isfinite(self.jacobian).all()
        return float(self.residuals @ self.residuals) / 2 if is_finite else np.inf

    @property
    def freedom(self) -> int:
        return len(self.residuals) - len(self.theta)

    @property
    def scatter(self) -> float:
        """The residuals' variance (the reduced χ²), or 1 if that is more."""
        return max(2 * self.cost / max(self.freedom, 1), 1)

    @property
    def slope(self) -> np.ndarray:
        return -self.jacobian.T @ self.residuals

    @property
    def covariance(self) -> np.ndarray:
        rows = np.vstack([self.jacobian / self.scatter**0.5, np.eye(len(self.theta)) / _VAGUE])
        root = np.linalg.pinv(rows)
        return root @ root.T

    @property
    def is_settled(self) -> bool:
        """Whether the next Gauss-Newton step is under a hundredth of a standard error."""
        if not np.isfinite(self.cost):
            return False
        return bool(self.slope @ self.covariance @ self.slope < 1e-4 * self.scatter**2)


class _Model:
    def __init__(
        self, quotes: list[Observation], surface: bool, free: Sequence[str], solver: Any
    ) -> None:
        self.quotes, self.deals = quotes, [leading_deal(resolve(x.deal.checked())) for x in quotes]
        self.solvers = [solver_for(deal, solver) for deal in self.deals]
        self.free, self.surface = FreeInputs(free, self.deals), None
        self.design = np.ones((len(quotes), 1))
        if surface:
            points = np.array([x.maturity for x in self.deals]), strikes_of(self.deals)
            self.surface = AversionSurface.over(*points)
            self.design = self.surface.design(*points)
        self.names = [*(self.surface.terms if self.surface else ["risk_aversion"]), *self.free.keys]
        self.prices = np.array([x.price for x in quotes], float)
        self.noise = np.array([x.width / 2 for x in quotes])
        self.batches = self._batches()

    def _batches(self) -> Batches:
        return Batches(self.deals, [x.side for x in self.quotes], self.solvers, self.free.places)

    def first_point(self) -> _Point:
        """The fit's start: the deals' median risk aversion, lowered until all have prices."""
        risk_aversion = np.median([x.risk_aversion for x in self.deals]) or 1 / notional_of(
            self.deals[0]
        )
        theta = np.concatenate(
            [np.eye(self.design.shape[1])[0] * np.log(risk_aversion), self.free.start]
        )
        for _ in range(8):
            if np.isfinite((point := self.at(theta)).cost):
                return point
            theta = theta - np.eye(len(theta))[0] * np.log(10)
        return self.at(theta)

    def at(self, theta: np.ndarray) -> _Point:
        coefficients, coordinates = np.split(theta, [self.design.shape[1]])
        risk_aversion, (values, slopes) = (
            np.exp(self.design @ coefficients),
            self.free.values(coordinates),
        )
        priced = self.batches.price(
            np.column_stack([risk_aversion, np.tile(values, (len(risk_aversion), 1))])
        )
        by_gamma = (priced.slopes[:, 0] * risk_aversion)[:, None] * self.design
        jacobian = np.hstack([by_gamma, priced.slopes[:, 1:] * slopes]) / self.noise[:, None]
        return _Point(theta, priced, (self.prices - priced.price) / self.noise, jacobian)

    def refine(self, point: _Point) -> bool:
        """Refine each solver whose error is over a third of the noise, and say if there was one."""
        excess, worst = 3 * point.priced.error / (self.noise * point.scatter**0.5), {}
        for row in np.argsort(excess):
            worst[self.solvers[row]] = row
        finer = {}
        for solver, row in worst.items():
            if excess[row] > 1:
                risk_aversion = float(
                    np.exp(self.design[row] @ point.theta[: self.design.shape[1]])
                )
                deal, side = (
                    with_risk_aversion(self.deals[row], risk_aversion),
                    self.quotes[row].side,
                )
                tol = point.priced.error[row] / excess[row]
                finer[solver] = final_solver(
                    quote_for(deal, side=side, tol=tol, solver=solver, has_fair_value=False)
                )
        if finer:
            self.solvers = [finer.get(solver, solver) for solver in self.solvers]
            self.batches = self._batches()
        return bool(finer)


def _descend(
    model: _Model,
    point: _Point,
    optimizer: optax.GradientTransformation | None,
    progress: Callable[[str], None],
) -> _Point:
    steps = _MAX_STEPS if optimizer is None else _MAX_USER_STEPS
    optimizer = optax.with_extra_args_support(optimizer or levenberg_marquardt())
    best, state = point, optimizer.init(point.theta)
    for _ in range(steps):
        if best.is_settled:
            break
        progress(f"fitting: χ² is {2 * best.cost:.6g}")
        known = point if np.isfinite(point.cost) else best
        curvature = known.jacobian.T @ known.jacobian
        curvature += known.scatter * np.eye(len(curvature)) / _VAGUE**2
        updates, state = optimizer.update(
            known.slope, state, point.theta, value=point.cost, curvature=curvature
        )
        point = model.at(np.asarray(optax.apply_updates(point.theta, updates), float))
        best = point if point.cost < best.cost else best
    return best


def _summary(model: _Model, point: _Point) -> Fit:
    labels = [x.name or f"quote {i + 1}" for i, x in enumerate(model.quotes)]
    if not np.isfinite(point.cost):
        failed = [
            f"the {x.side} of {label} ({Status(int(code)).name.lower()})"
            for x, label, code in zip(model.quotes, labels, point.priced.status, strict=True)
            if code != Status.OK
        ]
        message = f"There is no price for {listing(failed, 5) or 'some quote'}. Leave that out."
        return Fit(status="not_converged", message=message)
    if not point.is_settled:
        message = "The fit did not settle. Free fewer inputs, or start from other values."
        return Fit(status="not_converged", message=message)

    terms, covariance, names = model.design.shape[1], point.covariance, model.names
    deviation = np.sqrt(np.diag(covariance))
    is_open, alike = deviation > _OPEN, np.abs(covariance / np.outer(deviation, deviation))
    values, slopes = model.free.values(point.theta[terms:])
    risk_aversion = np.exp(point.theta[0])
    values = np.concatenate([[risk_aversion], point.theta[1:terms], values])
    errors = deviation * np.concatenate([[risk_aversion], np.ones(terms - 1), slopes])
    pairs = list(itertools.combinations(range(len(names)), 2))
    confounded = [(i, j) for i, j in pairs if alike[i, j] > 0.9 and is_open[[i, j]].any()]
    # Next to a direction that is flat, a small error holds only at the point reached.
    is_open[[i for pair in confounded for i in pair]] = True
    close = [(i, j) for i, j in pairs if alike[i, j] > 0.99 and (i, j) not in confounded]

    def named(pairs: list[tuple[int, int]]) -> str:
        return "; ".join(f"{names[i]} from {names[j]}" for i, j in pairs)

    message = None
    if confounded:
        message = (
            f"The quotes cannot tell {named(confounded)}. Fix one of them, or add quotes that "
            "depend on them differently."
        )
    elif is_open.any():
        message = (
            f"The quotes do not determine {listing(np.array(names)[is_open])}. Add quotes, and "
            "check that bids lie below the price without risk aversion, and asks above it."
        )
    warnings = [f"The quotes can barely tell {named(close)}."] * bool(close)
    if point.scatter > 4:
        warnings.append(
            f"The model misses the quotes by {point.scatter**0.5:.3g} half spreads on average. The "
            "standard errors are widened to match, but the model does not explain these quotes."
        )
    if (point.priced.error > model.noise * point.scatter**0.5).any():
        warnings.append("Some prices have a numerical error beyond the noise. Give a finer solver.")
    is_known = not is_open[:terms].any()
    return Fit(
        status="unidentified" if message else "ok",
        parameters={
            name: Parameter(None, None) if left else Parameter(float(value), float(error))
            for name, left, value, error in zip(names, is_open, values, errors, strict=True)
        },
        confounded=[(names[i], names[j]) for i, j in confounded],
        residuals=[
            Residual(
                name=labels[i],
                side=x.side,
                price=float(x.price),
                model=float(point.priced.price[i]),
                error=float(point.priced.error[i]),
                residual=float(x.price - point.priced.price[i]),
                half_spreads=float(point.residuals[i]),
            )
            for i, x in enumerate(model.quotes)
        ],
        chi_square=2 * point.cost,
        degrees_of_freedom=point.freedom,
        surface=model.surface,
        coefficients=point.theta[:terms].tolist() if is_known else [],
        covariance=covariance[:terms, :terms].tolist() if is_known else [],
        warnings=warnings,
        message=message,
    )
