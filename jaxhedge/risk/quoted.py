"""A deal with its quote, which is where every measure of risk starts."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator
from typing import TypeVar

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.deal import Deal
from jaxhedge.numerics.compilation import full_precision, require_plain
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.quote import quote as make_quote
from jaxhedge.pricing.results import Quote, Side
from jaxhedge.resolve.resolved import ResolvedDeal
from jaxhedge.shown import Shown

# A coarser grid has up to so many times the error.
_COARSER = 16

Figures = TypeVar("Figures")


class BySide(Shown, dict[str, Figures]):
    """One measure of risk, for each side that has a price."""

    measure: str
    deal: ResolvedDeal
    quote: Quote


@dataclasses.dataclass(frozen=True)
class Quoted:
    quote: Quote
    """The quote that the table leads with: the one without the bet, where that is known."""
    whole: Quote
    """The quote as it was made, with any bet."""
    pricer: Pricer
    progress: Callable[[str], None]

    @property
    def deal(self) -> ResolvedDeal:
        """The resolved deal, with only the proxies that the quote chose."""
        return self.pricer.deal

    @property
    def sides(self) -> dict[str, Side]:
        """The quote's sides that have a price."""
        return {name: side for name, side in self.quote.sides.items() if side.status == "ok"}

    @functools.cached_property
    def for_prices(self) -> Pricer:
        """A pricer for many prices near the quote's: a coarser one, if there is accuracy to spare.

        With early exercise or barriers a solve costs a dozen others, so the grid is coarser anyway.
        """
        error = max((side.error or 0 for side in self.sides.values()), default=0)
        is_dear = self.deal.timeline.exercise or self.deal.watches
        has_to_spare = _COARSER * error < self.quote.tolerance
        pricer = self.pricer.coarser(is_worth_it=bool(has_to_spare or is_dear))
        return self.pricer if pricer.lacks_belief else pricer

    def shown(self, measure: str, figures: dict[str, Figures]) -> BySide[Figures]:
        found = BySide(figures)
        found.measure, found.deal, found.quote = measure, self.deal, self.quote
        return found

    def alpha(self, side: str) -> np.ndarray:
        return self.in_order(self.quote.sides[side].alpha)

    @property
    def alpha_without_claim(self) -> np.ndarray:
        return self.in_order(self.quote.alpha_without_claim)

    def in_order(self, alpha: dict[str, float] | None) -> np.ndarray:
        return np.array([(alpha or {})[name] for name in self.deal.proxy_names])


@contextlib.contextmanager
def quoted(
    deal: Deal, quote: Quote | None, progress: Callable[[str], None] | None
) -> Iterator[Quoted]:
    """A context that gives the deal with its quote, made if need be, in the quote's precision."""
    require_plain("a measure of risk", "indifference_price", deal)
    if quote is None:
        quote = make_quote(deal, progress=progress)
    if not isinstance(quote, Quote):
        raise InputError("quote", f"expected the result of quote(deal), not {quote!r}.")
    with full_precision(quote.precision):
        yield Quoted(
            lead := quote.leading, quote, Pricer.after(deal, lead), progress or (lambda _: None)
        )
