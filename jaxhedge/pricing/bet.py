"""Taking the bet out: the one way from a deal, or its quote, to the hedge alone.

Tables lead with the price and the trade without the bet on the proxies' quotes, so that is what
calibration, risk and marks describe.
"""

from jaxhedge.hedging.belief import Belief
from jaxhedge.hedging.quotes import Quotes
from jaxhedge.hedging.solution import Parts
from jaxhedge.hedging.static.arbitrage import find_arbitrages
from jaxhedge.model.numbers import replaced
from jaxhedge.pricing.figures.options import is_fair_on_smile
from jaxhedge.pricing.pricer import Pricer
from jaxhedge.pricing.refinement import Found, Monitor, refine
from jaxhedge.resolve.resolved import ResolvedDeal


def has_bet(deal: ResolvedDeal) -> bool:
    """Whether this resolved deal's best trade may hold a bet on the proxies' quotes."""
    return bool(deal.bet and deal.proxies) and not is_fair_on_smile(deal, Quotes.of(deal))


def leading_deal(deal: ResolvedDeal) -> ResolvedDeal:
    """This resolved deal without its bet, unless the quotes cannot be taken as fair."""
    is_possible = has_bet(deal) and not any(find_arbitrages(deal))
    return replaced(deal, bet=False) if is_possible else deal


def without_bet(pricer: Pricer, priced: Found, monitor: Monitor) -> tuple[Pricer, Found]:
    """A pricer, and the `priced` sides as `bet = false` would give them."""
    if all(_comes_apart(*x) for x in priced.values()):
        found = {name: _taken_apart(*x) for name, x in priced.items()}
        return pricer, found
    noted = monitor._replace(progress=lambda text: monitor.progress(f"{text}, without the bet"))
    return refine(pricer.on(replaced(pricer.deal, bet=False)).believing(), list(priced), noted)


def _comes_apart(pricer: Pricer, parts: Parts) -> bool:
    """Whether the trade without the claim is the belief: no book, spread, lot or limit binds."""
    quotes, (claimed, without, _) = pricer.objective.quotes, parts
    trades = claimed.alpha, without.alpha, claimed.alpha - without.alpha
    is_frictionless = not quotes.half_spread.any() and all(quotes.is_free(x).all() for x in trades)
    return is_frictionless and quotes.lot is None and without.is_searched and not pricer.deal.book


def _taken_apart(pricer: Pricer, parts: Parts) -> tuple[Pricer, Parts]:
    """The pricer and values with the trade without the claim as a belief. It takes no solve."""
    bet = parts.without
    cash = pricer.objective.quotes.premium(bet.alpha)
    claimed, alone = (x.untraded(bet.alpha, cash) for x in parts[:2])
    return pricer.under(Belief(bet)), Parts(claimed, alone, alone)
