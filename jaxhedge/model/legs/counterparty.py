"""A counterparty that may fail to pay."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Scalar

from jaxhedge.errors import InputError
from jaxhedge.model.legs.underlyings import Blur, Prices, Single
from jaxhedge.model.numbers import optional_leaf, require
from jaxhedge.model.printing import Printed


class Counterparty(Printed):
    """A counterparty that may pay only a share of what it owes us. What we owe it is paid in full.

    With `debt`, `asset` names the value of its firm, and the share is `min(1, asset / debt)`, as on
    its own bond. With `recovery`, that is the share if `asset` has defaulted by then.
    """

    asset: str = eqx.field(static=True)
    debt: Scalar | None
    recovery: Scalar | None

    def __init__(
        self, asset: str, *, debt: ArrayLike | None = None, recovery: ArrayLike | None = None
    ) -> None:
        self.asset, self.debt = asset, optional_leaf("counterparty.debt", debt)
        self.recovery = optional_leaf("counterparty.recovery", recovery)
        self.check()

    def loss(self, firm: Prices, blur: Blur | None) -> Array:
        """The share that the counterparty fails to pay; with `recovery`, once it has defaulted."""
        if self.debt is None:
            return 1 - self.recovery  # pyright: ignore[reportOperatorIssue]
        shortfall = jnp.maximum(self.debt - firm.member(0), 0)
        if blur:
            shortfall += blur.excess(Single(self.asset).gap(firm, self.debt, blur))
        return shortfall * (1 / self.debt)

    def check(self) -> None:
        if (self.debt is None) == (self.recovery is None):
            raise InputError(
                "counterparty.debt",
                "give exactly one of debt, for a firm that pays as far as its value goes, and "
                "recovery, for one that defaults by a hazard, a shock or a barrier.",
            )
        remedy = "Debt must be above 0. Leave out a counterparty that cannot default."
        require("counterparty.debt", self.debt, lambda x: x > 0, remedy)
        require_recovery("counterparty.recovery", self.recovery)


def require_recovery(key: str, recovery: Scalar | None) -> None:
    require(
        key,
        recovery,
        lambda x: (x >= 0) & (x <= 1),
        "A recovery is a share from 0 to 1: 40% is 0.4.",
    )
