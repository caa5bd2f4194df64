"""What a smile cannot price, and why."""

from typing import TYPE_CHECKING, Any

from jaxhedge.errors import InputError
from jaxhedge.model.legs.underlyings import Single
from jaxhedge.model.numbers import SAME_DATE, TIE
from jaxhedge.model.rules import breaks
from jaxhedge.numerics.drivers import is_traced

if TYPE_CHECKING:
    from jaxhedge.model.deal import Deal

# A leg may be due this many times as late as the last expiry.
FURTHEST_LEG = 1.5


def require_smiles_suit(deal: "Deal") -> None:
    smiled = {x.name: x for x in deal.market.assets if x.has_smile}
    for asset in smiled.values():
        _require_no_jumps(deal, asset)
    times = {name: deal.smile_times(asset) for name, asset in smiled.items()}
    for key, leg in deal.keyed_legs if smiled else ():
        maturity = deal.maturity if leg.maturity is None else leg.maturity
        for name in (x for x in leg.assets if x in smiled):
            if leg.barrier and not leg.barrier.every and not isinstance(leg.underlying, Single):
                raise InputError(
                    f"{key}.{'knock_in' if leg.knock_in else 'knock_out'}",
                    f"{name} has a smile, and only a barrier on it alone can be watched all the "
                    "time. Watch this one on dates, with every.",
                )
            _require_in_reach(key, leg, maturity, name, times[name])


def _require_no_jumps(deal: "Deal", asset: Any) -> None:
    for shock in deal.market.shocks_on([asset.name]):
        raise InputError(
            deal.market.key_of(shock).replace(".intensity", ".sizes"),
            f"{asset.name} has a smile, which already holds what its options charge for crashes "
            "and default, so this would count them twice. Remove this, or give the asset a vol in "
            "place of the smile.",
        )
    if asset.default_barrier is not None:
        raise InputError(
            f"assets.{asset.name}.default_barrier",
            "default at a barrier needs a firm's value that is lognormal. Give the asset a vol in "
            "place of the smile.",
        )


def _require_in_reach(key: str, leg: Any, maturity: Any, name: str, times: Any) -> None:
    if breaks(lambda x, y: x <= FURTHEST_LEG * y[-1], maturity, times):
        raise InputError(
            "maturity" if leg.maturity is None else f"{key}.maturity",
            f"{maturity:.4g} years is far beyond the last expiry of {name}'s smile, at "
            f"{times[-1]:.4g}. Give at most {FURTHEST_LEG * times[-1]:.4g}, or a smile or a chain "
            "with a later expiry.",
        )


def require_martingales(deal: "Deal") -> None:
    """Decline to price a rule for stopping beyond the first expiry of its asset's smiles."""
    for key, leg in deal.keyed_legs:
        for clause in {"exercise_from", "knock_out", "knock_in"}.intersection(leg.clauses):
            assets = map(deal.market.asset, leg.assets)
            for asset in (x for x in assets if x.has_smile):
                maturity, first = deal.maturity_of(leg), deal.smile_times(asset)[0]
                slack = TIE if is_traced((maturity, first)) else SAME_DATE
                if breaks(lambda x, y: x <= y, maturity, first * (1 + slack)):
                    rule = "early exercise" if clause == "exercise_from" else "a barrier"
                    raise InputError(
                        f"{key}.{clause}",
                        f"{asset.name} has a smile that expires before this leg, at {first:.4g} "
                        f"years. From then on its price is no martingale, and {rule} would profit "
                        "from that. Keep only the expiries from the leg's maturity on.",
                    )
