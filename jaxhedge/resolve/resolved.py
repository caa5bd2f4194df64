"""`resolve`: it implies firms from their equity, and all else from smiles and quotes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxhedge.errors import InputError
from jaxhedge.model.assets import MAX_DRIFT, Asset, Firm
from jaxhedge.model.checks import require_barriers_clear
from jaxhedge.model.curves import Curve
from jaxhedge.model.deal import Deal
from jaxhedge.model.dynamics import DEFAULTED, MOST_EXPOSURE
from jaxhedge.model.legs.credit import CreditLeg
from jaxhedge.model.numbers import replaced
from jaxhedge.model.proxy import Proxy
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.drivers import array_module
from jaxhedge.resolve.begun import with_past_folded
from jaxhedge.resolve.firms import firm_as_asset
from jaxhedge.resolve.hazards import fitted_hazard, in_money, is_par_spread
from jaxhedge.resolve.premiums import with_european_quotes
from jaxhedge.resolve.smiles import with_borrowed_shapes, with_own_shapes
from jaxhedge.resolve.vols import vol_from_quote

# The largest change in a log-forward that may come faster than `MAX_DRIFT`.
_SUDDEN_MOVE = 0.15


class ResolvedDeal(Deal):
    """A deal in which nothing is left to be implied. Only `resolve` makes one, and solvers need it.

    Each asset is an `Asset` with its own volatility and hazard, and with `shapes` for any smile.
    Quotes are in money paid today for European legs, and past fixings are folded into their legs.
    """

    __init__ = Deal.__init__


def resolve(deal: Deal) -> ResolvedDeal:
    """Imply each figure that the deal gives only through another. Traced ones that fail become NaN.

    A volatility follows from the hazard, unless that is fitted beside a barrier, which needs it.
    """
    if deal.book and not deal.claim:
        raise InputError(
            "claim",
            "there is only a book, and nothing to quote. Value the book with `jaxhedge mark`, "
            "hedge it with `jaxhedge protect`, or add a claim.",
        )
    deal = _with_assets(deal, _worthless, lambda x: getattr(x, "defaulted", False))
    firms = {x.name: x for x in deal.market.assets if isinstance(x, Firm)}
    deal = _with_quotes(deal, lambda x: not is_par_spread(x))
    deal = _with_assets(deal, _plain, lambda x: isinstance(x, Firm) or x.forward is not None)
    _require_dividends_payable(deal)
    deal = with_past_folded(deal)
    deal = _with_assets(deal, with_borrowed_shapes, lambda x: x.smile_from)
    deal = _with_assets(deal, with_own_shapes, lambda x: x.smile)
    deal = _with_assets(deal, _with_hazard, lambda x: x.hazard_from and not _needs_vol(deal, x))
    # A firm's value follows from its hazard too, so one whose hazard was fitted is implied again.
    fitted = {name: x for name, x in firms.items() if x.hazard_from}
    deal = _with_assets(deal, lambda x, y: _again(x, y, fitted[y.name]), lambda x: x.name in fitted)
    if firms:
        require_barriers_clear(deal, deal.timeline.barriers)
    deal = _with_assets(with_european_quotes(deal), _with_vol, lambda x: x.vol_from)
    deal = with_european_quotes(deal)
    deal = _with_assets(deal, _with_hazard, lambda x: x.hazard_from)
    _require_survivors(deal)
    resolved = object.__new__(ResolvedDeal)
    vars(resolved).update(vars(_with_quotes(deal, is_par_spread)))
    return resolved


def _worthless(deal: Deal, asset: Asset) -> Asset:
    """Solvers work in log-prices, so a price of 0 is the same tiny one as after any default."""
    return replaced(asset, spot=np.array(np.exp(DEFAULTED)), vol=np.zeros(()))


def _require_survivors(deal: Deal) -> None:
    """A price that is all but sure to go to nothing has a forward too far out to compute."""
    if not deal.market.shocks_on(deal.market.asset_names):
        return
    for leg in (x for x in deal.legs if not isinstance(x, CreditLeg)):
        if (market := deal.market.dynamics(leg.assets)).sizes is not None:
            exposure = market.exposure(deal.maturity_of(leg)) * (market.sizes <= -1).any(axis=1)
            for shock, x in zip(deal.market.shocks_on(leg.assets), exposure, strict=True):
                if breaks(lambda x: x <= MOST_EXPOSURE, x):
                    raise InputError(
                        deal.market.key_of(shock),
                        f"it adds up to {x:.3g} by a leg's maturity, so default is certain. Write "
                        "a fraction: 2% a year is 0.02.",
                    )


def _with_quotes(deal: Deal, is_due: Callable[[Proxy], bool]) -> Deal:
    if all(x.quoted_as == "money" for x in deal.proxies):
        return deal
    return replaced(
        deal, proxies=tuple(in_money(deal, x) if is_due(x) else x for x in deal.proxies)
    )


def _with_assets(deal: Deal, change: Callable[[Deal, Any], Asset], is_due: Callable) -> Deal:
    if not any(map(is_due, deal.market.assets)):
        return deal
    assets = tuple(change(deal, x) if is_due(x) else x for x in deal.market.assets)
    return replaced(deal, market=replaced(deal.market, assets=assets))


def _plain(deal: Deal, asset: Asset | Firm) -> Asset:
    if isinstance(asset, Firm):
        return firm_as_asset(asset, deal.market, deal.maturity)
    if not isinstance(asset.forward, Curve):
        asset = replaced(asset, forward=Curve([(deal.maturity, asset.forward)]))
    growth: Any = asset.own_drift()
    moves = growth.values * array_module(growth).diff(growth.times, prepend=0)
    if breaks(_is_plausible, growth.values, moves):
        fastest = np.abs(growth.values[~_is_plausible(growth.values, moves)]).max()
        raise InputError(
            f"assets.{asset.name}.forward",
            f"it moves the price by {fastest:.0%} a year. Give prices in the unit of the spot, and "
            "any large dividend under dividends.",
        )
    return asset


def _is_plausible(growth: Any, move: Any) -> Any:
    """A forward may move fast over a few days, as it does across a dividend, but not far too."""
    return (abs(growth) < MAX_DRIFT) | (abs(move) < _SUDDEN_MOVE)


def _require_dividends_payable(deal: Deal) -> None:
    assets: Any = deal.market.assets
    for asset in (x for x in assets if x.dividends is not None):
        if breaks(lambda x: x > 0.01, asset.left_after_dividends(deal.market.rate)):
            raise InputError(
                f"assets.{asset.name}.dividends",
                f"they add up to {asset.dividends.values.sum():g}, which leaves next to nothing of "
                f"a spot of {asset.spot:g}. Give the cash for one unit, in the unit of the spot.",
            )


def _again(deal: Deal, asset: Asset, firm: Firm) -> Asset:
    """The `asset` that a firm gave, with the spot and volatility that go with its fitted hazard."""
    if asset.hazard_from:
        raise InputError(
            f"assets.{asset.name}.hazard_from",
            "the firm's value would need the hazard, and beside a default_barrier that needs a "
            "firm's value. Give hazard; or give spot and vol in place of the equity and the debt.",
        )
    implied = firm_as_asset(firm, deal.market, deal.maturity)
    return replaced(asset, spot=implied.spot, vol=implied.vol)


def _needs_vol(deal: Deal, asset: Asset) -> bool:
    source: Any = deal.legs[deal.hazard_sources(asset)[0]].obligor
    return deal.market.asset(source).default_barrier is not None


def _with_hazard(deal: Deal, asset: Asset) -> Asset:
    return replaced(asset, hazard=fitted_hazard(deal, asset), hazard_from=(), hazard_multiple=None)


def _with_vol(deal: Deal, asset: Asset) -> Asset:
    if asset.hazard_from:
        raise InputError(
            f"assets.{asset.name}.vol_from",
            "the volatility would need the hazard, and beside a default_barrier that needs a "
            "volatility. Give vol or hazard.",
        )
    return replaced(asset, vol=vol_from_quote(deal, asset), vol_from=None)
