"""The checked search for the number that gives a price, behind `solve` and `calibrate`.

Cheap trials find the roots. A single root is then finished by Newton's method on full quotes, and
the price's error, over its slope, is the error of the root.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from jaxhedge.errors import InputError, Status, listing
from jaxhedge.numerics.compilation import full_precision
from jaxhedge.pricing.bet import leading_deal
from jaxhedge.pricing.pricer import for_variations
from jaxhedge.pricing.results import Quote
from jaxhedge.solvers.choice import solver_for
from jaxhedge.varying.axes import Axis
from jaxhedge.varying.inversion import Inversion, Inverter, Plan, invert
from jaxhedge.varying.results import Solved
from jaxhedge.varying.trials import Method, Start, Trials

# Far from the deal's own value, a price whose error is above this share of the notional is none.
_UNRESOLVED = 0.005
# The step in `x` over which the price's slope is measured.
_STEP = 0.002
# A trial starts from the hedges of another that is so near in `x`.
_NEAR = 0.5
# A price's error counts as no less than this share of the tolerance.
_LEAST_ERROR = 0.02
_MOST_QUOTES = 8
# Only so many of several roots are located closely.
_MOST_CANDIDATES = 4


class _TrialPrice(NamedTuple):
    price: float = math.nan
    """NaN if there is none."""
    error: float = 0.0
    notional: float = 0.0
    start: Start | None = None


class RootSearch:
    def __init__(self, trials: Trials, axis: Axis, side: str, price: float) -> None:
        self.trials, self.axis, self.side, self.price = trials, axis, side, price
        self.blank = Solved(status="", key=trials.key, side=side, price=price)
        self._tried: dict[Method, dict[float, _TrialPrice]] = {}
        self._refusals: dict[float, InputError] = {}

    def run(self) -> Solved:
        """Search on the default solver, and again if a full quote then prices in another way."""
        with full_precision(self.trials.options.precision):
            first, method = self._first()
            if math.isnan(self._try(first, method).price):
                quote = self._quote(first)
                if (own := quote.sides[self.side]).status == "declined":
                    return dataclasses.replace(self.blank, status=own.status, message=own.message)
                method = Method.behind(quote) if own.status == "ok" else method
            found, better = self._attempt(first, method)
            return self._attempt(first, better)[0] if better else found

    def _first(self) -> tuple[float, Method]:
        """The first `x` on the axis that the deal allows, and the method that suits it there."""
        for x in sorted(self.axis.plan.ladder.tolist(), key=lambda x: abs(x - self.axis.first)):
            try:
                deal = self.trials.resolved(self.axis.value(x))
                solver = solver_for(deal, self.trials.options.solver)
            except InputError as error:
                self._refusals[x] = error
                continue
            is_given = self.trials.options.alpha is not None
            return x, Method(for_variations(solver), (deal if is_given else leading_deal(deal)).bet)
        raise next(iter(self._refusals.values()))

    def _attempt(self, first: float, method: Method) -> tuple[Solved, Method | None]:
        """What a search finds, and a better method if a full quote puts that in doubt."""
        search = self._search(self.axis.plan, first, method)
        is_priced = np.isfinite(search.price)
        if not is_priced.any():
            own = self._quote(first).sides[self.side]
            status = "not_converged" if own.status == "ok" else own.status
            message = own.message or f"No {self.trials.key} gives a price. Try another solver."
            return dataclasses.replace(self.blank, status=status, message=message), None
        x, prices = search.x[is_priced], search.price[is_priced]
        known = dataclasses.replace(
            self.blank,
            searched=[self.axis.value(float(y)) for y in (x[0], x[-1])],
            attainable=[float(prices.min()), float(prices.max())],
        )
        if search.status == Status.OK:
            return self._polished(known, float(search.trial), method)
        failure = self._failure(known, search, first, method)
        if search.status == Status.AMBIGUOUS:
            return failure, None
        nearest = np.argmin(abs(prices - self.price))
        lead = (quote := self._quote(float(x[nearest]))).leading
        checked = lead.sides[self.side].price
        is_across = checked is not None and (checked > self.price) != (prices[nearest] > self.price)
        is_other = checked is not None and lead.bet != method.bet
        return failure, Method.behind(quote) if is_across or is_other else None

    def _search(self, plan: Plan, first: float, method: Method) -> Inversion:
        notional = self._try(first, method).notional or abs(self.price) or 1.0

        def price_at(x: float, _: None) -> tuple[tuple, None]:
            found = self._try(float(x), method)
            status = Status.NOT_CONVERGED if math.isnan(found.price) else Status.OK
            # A root need be no closer than this, since it is polished afterwards.
            noise = min(1e-3 * found.error, 1e-9 * notional)
            return (np.float64(found.price), np.float64(noise), np.int32(status)), None

        inverter = Inverter.of(np.float64(self.price), np.float64(notional), plan)
        return invert(inverter, price_at, None)[0]

    def _try(self, x: float, method: Method) -> _TrialPrice:
        tried = self._tried.setdefault(method, {})
        if x not in tried:
            nearest = min(tried, key=lambda y: abs(y - x), default=math.inf)
            start = tried[nearest].start if abs(nearest - x) < _NEAR else None
            try:
                tried[x] = self._priced(x, method, start)
            except InputError as error:
                tried[x], self._refusals[x] = _TrialPrice(), error
        return tried[x]

    def _priced(self, x: float, method: Method, start: Start | None) -> _TrialPrice:
        value, (low, high) = self.axis.value(x), self.axis.usual
        if self.trials.options.max_proxies is not None:
            # The proxies are chosen anew at each value, which only a quote does.
            quote = self.trials.quote(value, self.side, has_fair_value=False)
            own = quote.leading.sides[self.side]
            price = math.nan if own.price is None else own.price
            return _TrialPrice(price, own.error or 0.0, quote.notional)
        is_far = not low <= x <= high
        trial = self.trials.trial(
            value, [self.side], method, start, probing="light" if is_far else "none"
        )
        if trial is None:
            return _TrialPrice()
        parts, notional = trial.sides[self.side], trial.pricer.notional
        if parts.status != Status.OK or (is_far and not parts.error <= _UNRESOLVED * notional):
            return _TrialPrice(notional=notional)
        return _TrialPrice(float(parts.price), float(parts.error), notional, trial.start)

    def _quote(self, x: float) -> Quote:
        return self.trials.quote(self.axis.value(x), self.side)

    def _polished(self, known: Solved, x: float, method: Method) -> tuple[Solved, Method | None]:
        """The root finished by Newton's method, on solvers that are refined as needed."""
        key, side, plan = self.trials.key, self.side, self.axis.plan
        for _ in range(_MOST_QUOTES):
            quote, value = self._quote(x), self.axis.value(x)
            own, final = quote.leading.sides[side], Method.behind(quote)
            if own.price is None or own.error is None:
                message = f"{key} is about {value:.6g}, but there: {own.message}"
                return dataclasses.replace(known, status=own.status, message=message), None
            if final.bet != method.bet:
                message = (
                    f"{key} is about {value:.6g}, but near there the bet on the proxies' quotes "
                    "can be taken out of some prices only. Set bet = false, or check the quotes."
                )
                return dataclasses.replace(known, status="not_converged", message=message), final
            doubt = max(own.error, _LEAST_ERROR * quote.tolerance)
            self._tried.setdefault(final, {})[x] = _TrialPrice(
                own.price, doubt, quote.notional, Start.after(quote)
            )
            if not doubt < abs(slope := self._slope(x, final)):
                break
            gap = self.price - own.price
            if abs(gap) <= doubt / 2:
                slope /= self.axis.change(x)
                # The slope is a difference, and so is itself a little off.
                error = 1.1 * (doubt + abs(gap)) / abs(slope)
                found = {"value": value, "error": error, "slope": slope}
                return dataclasses.replace(known, status="ok", quote=quote, **found), None
            x = float(np.clip(x + np.clip(gap / slope, -1, 1), plan.lowest, plan.highest))
        message = (
            f"Near {key} = {self.axis.value(x):.6g} the {side} moves by less than its own error, "
            "so the price does not fix that number. Try a smaller --tol, or the price of a claim "
            "that depends more on it."
        )
        return dataclasses.replace(known, status="not_converged", message=message), None

    def _slope(self, x: float, method: Method) -> float:
        """The price's slope in `x`: the least over the stretch that its error leaves open.

        It is a difference, from the hedge at `x`. That takes a solve or two and compiles nothing.
        It is 0 if the price turns within that stretch, and NaN if there is no price nearby.
        """
        here, plan = self._try(x, method), self.axis.plan

        def over(step: float) -> float:
            is_inside = plan.lowest <= x + step <= plan.highest
            return (self._try(x + step, method).price - here.price) / step if is_inside else np.nan

        slope = back if math.isfinite(back := over(-_STEP)) else over(_STEP)
        if not abs(slope) * _STEP < 20 * here.error:
            return slope
        step = min(max(2 * here.error / (abs(slope) or 1e-300), 10 * _STEP), 1.0)
        slopes = [y for y in (over(-step), over(step)) if math.isfinite(y)]
        return min(slopes, key=abs) if slopes and slopes[0] * slopes[-1] > 0 else 0.0

    def _failure(self, known: Solved, search: Inversion, first: float, method: Method) -> Solved:
        status, key, side = Status(int(search.status)), self.trials.key, self.side
        (low, high), (least, most) = known.searched or (0, 0), known.attainable or (0, 0)
        candidates = []
        if status == Status.AMBIGUOUS and search.crossings.sum() > 1:
            candidates = self._roots(search, first, method)
        if candidates:
            message = (
                f"Several values of {key} give this {side}: "
                f"{listing(f'{x:.4g}' for x in candidates)}. Choose one with --between LOW:HIGH."
            )
        elif status == Status.AMBIGUOUS:
            message = f"Every {key} from {low:.6g} to {high:.6g} gives this {side}."
        elif status == Status.UNATTAINABLE:
            message = (
                f"No {key} gives {self.price:.10g} as the {side}. From {low:.6g} to {high:.6g}, "
                f"the {side} lies between {least:.6g} and {most:.6g}. Check that the price is for "
                "the whole claim, with its sign, or search another range with --between LOW:HIGH."
            )
        else:
            near = self.axis.value(float(search.x[np.nanargmin(abs(search.excess))]))
            message = (
                f"The {side} jumps past {self.price:.10g}, or has no price, near {key} = "
                f"{near:.6g}. Sweep that number to see it, or try another --solver."
            )
        return dataclasses.replace(
            known, status=status.name.lower(), message=message, candidates=candidates
        )

    def _roots(self, search: Inversion, first: float, method: Method) -> list[float]:
        """The root in each crossing of a search that has several."""
        roots = []
        for i in np.flatnonzero(search.crossings):
            (low, high), (before, after) = search.x[i : i + 2], search.excess[i : i + 2]
            root = low + (high - low) * before / (before - after)
            value = None
            if len(roots) < _MOST_CANDIDATES:
                plan = self.axis.plan._replace(ladder=search.x[i : i + 2], lowest=low, highest=high)
                closer = self._search(plan, first, method)
                root = closer.trial if closer.status == Status.OK else root
                value = self._polished(self.blank, float(root), method)[0].value
            roots.append(self.axis.value(float(root)) if value is None else value)
        return sorted(roots)
