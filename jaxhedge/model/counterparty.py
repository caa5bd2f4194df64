"""A counterparty that may fail to pay."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Scalar

from jaxhedge.model.numbers import as_leaf, require
from jaxhedge.model.underlyings import Blur, Prices, Single


class Counterparty(eqx.Module):
    """Pays the share `min(1, asset / debt)` of what it owes us, as it does on its own bond.

    `asset` names the value of its firm. What we owe it is paid in full.
    """

    asset: str = eqx.field(static=True)
    debt: Scalar

    def __init__(self, asset: str, *, debt: ArrayLike) -> None:
        self.asset, self.debt = asset, as_leaf("counterparty.debt", debt)
        self.check()

    def loss(self, firm: Prices, blur: Blur | None) -> Array:
        """The share that is not paid."""
        shortfall = jnp.maximum(self.debt - firm.member(0), 0)
        if blur:
            shortfall += blur.excess(Single(self.asset).gap(firm, self.debt, blur))
        return shortfall * (1 / self.debt)

    def check(self) -> None:
        remedy = "Debt must be above 0. Leave out a counterparty that cannot default."
        require("counterparty.debt", self.debt, lambda x: x > 0, remedy)
