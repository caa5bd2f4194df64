"""The exact price on one asset and one date, which shares no code with jaxhedge.

The value of a payoff is -(1/g) log E exp(-g payoff), here by Gauss-Legendre panels between the
strikes. Clarabel finds the best hedge, as a program over exponential cones.
"""

import dataclasses

import clarabel
import numpy as np
from scipy import sparse, special


@dataclasses.dataclass(frozen=True)
class Option:
    kind: str
    """put, call, digital_put or digital_call"""
    strike: float
    quantity: float
    bid: float = 0.0
    ask: float = 0.0
    limit: float = np.inf

    def line(self, price):
        """The payoff's value at 0 and its slope, on the straight piece that holds `price`."""
        sign = 1 if self.kind.endswith("call") else -1
        pays = self.quantity * (sign * (price - self.strike) > 0)
        if self.kind.startswith("digital"):
            return pays, 0 * pays
        return -sign * self.strike * pays, sign * pays


@dataclasses.dataclass(frozen=True)
class Case:
    median: float
    deviation: float
    aversion: float
    """γ (1 - ρ²), for money at maturity."""
    discount: float
    claim: Option
    proxies: list

    def _x(self, options):
        return np.log(np.array([x.strike for x in options]) / self.median) / self.deviation

    def _nodes(self, cutoff, panel, points):
        """Prices and the logs of their chances. Panels shrink towards each strike."""
        strikes = self._x([self.claim, *self.proxies])
        ceiling = cutoff + max(self._x(self.proxies).max(initial=0) - 4, 0)
        near = np.add.outer(strikes, panel * np.array([-0.2, -0.02, 0, 0.02, 0.2])).ravel()
        near = near if len(strikes) < 20 or points > 3 else strikes
        edges = np.unique(np.clip([*np.arange(-32, 32, panel), *near, ceiling], -32, 32))
        roots, weights = special.roots_legendre(points)
        half = np.diff(edges)[:, None] / 2
        x = (edges[:-1, None] + half * (1 + roots)).ravel()
        log_chance = np.log(half * weights).ravel() - x**2 / 2 - np.log(2 * np.pi) / 2
        return self.median * np.exp(self.deviation * np.minimum(x, ceiling)), log_chance

    def value(self, sign, alpha, cutoff=6):
        """Of `sign` claims, with `alpha` of the proxies sold."""
        prices, log_chance = self._nodes(cutoff, 0.05, 8)
        payoff, cash = np.zeros_like(prices), 0.0
        for weight, option in zip(
            [sign, *-np.asarray(alpha)], [self.claim, *self.proxies], strict=True
        ):
            level, slope = option.line(prices)
            payoff += weight * (level + slope * prices)
        for sold, option in zip(alpha, self.proxies, strict=True):
            cash += sold * (option.bid if sold > 0 else option.ask)
        return (
            cash
            - self.discount * special.logsumexp(log_chance - self.aversion * payoff) / self.aversion
        )

    def best_hedge(self, sign, cutoff=6):
        """Its variables are the legs sold and bought, the payoff's pieces, and the cones'."""
        prices, log_chance = self._nodes(cutoff, 0.25, 3)
        far = np.abs(self._x([self.claim, *self.proxies])).max() + 16
        prices, log_chance = (x[log_chance > -(far**2) / 2] for x in (prices, log_chance))
        strikes = np.unique([x.strike for x in [self.claim, *self.proxies]])
        piece = np.searchsorted(strikes, prices)
        anchors = np.append(strikes[0], strikes)
        inside = np.append(strikes[0] / 2, (strikes + np.append(strikes[1:], 2 * strikes[-1])) / 2)
        width, g = self.median * self.deviation, self.aversion

        def pieces(option):
            """g × the payoff at each piece's anchor, and its slope per `width`."""
            level, slope = option.line(inside)
            return g * np.append(level + slope * anchors, slope * width)

        legs = np.array([pieces(x) for x in self.proxies]).T
        size = np.array(
            [abs(x.quantity) * g * (1 if "digital" in x.kind else width) for x in self.proxies]
        )
        n, m, s = len(size), 2 * len(anchors), len(prices)
        rows = np.arange(s)
        at_nodes = sparse.csc_array(
            (
                np.append(np.ones(s), (prices - anchors[piece]) / width),
                (np.tile(rows, 2), np.append(piece, piece + m // 2)),
            ),
            shape=(s, m),
        )
        limits = np.tile([x.limit for x in self.proxies] * size, 2)
        trades, is_limited = sparse.eye_array(2 * n, format="csr"), np.isfinite(limits)

        def block(height, trade=None, piece=None, level=None, cone=None):
            parts = zip((trade, piece, level, cone), (2 * n, m, 1, s), strict=True)
            return sparse.hstack(
                [sparse.csc_array((height, k) if x is None else x) for x, k in parts]
            )

        # Each cone says that exp(log_chance - payoff - level) is at most its variable.
        cones = sparse.vstack(
            [
                block(s, piece=at_nodes, level=np.ones((s, 1))),
                block(s),
                block(s, cone=-sparse.eye_array(s)),
            ]
        ).tocsr()[np.arange(3 * s).reshape(3, s).T.ravel()]
        A = sparse.vstack(
            [
                block(m, trade=np.hstack([legs / size, -legs / size]), piece=sparse.eye_array(m)),
                block(2 * n, trade=-trades),
                block(int(is_limited.sum()), trade=trades[np.flatnonzero(is_limited)]),
                block(1, cone=np.ones((1, s))),
                cones,
            ]
        )
        in_cones = np.column_stack([log_chance, np.ones(s), np.zeros(s)]).ravel()
        b = np.concatenate(
            [sign * pieces(self.claim), np.zeros(2 * n), limits[is_limited], [1], in_cones]
        )
        bid, ask = np.array([(x.bid, x.ask) for x in self.proxies]).T * g / self.discount / size
        cost = np.concatenate([-bid, ask, np.zeros(m), [1], np.zeros(s)])
        kinds = [
            clarabel.ZeroConeT(m),
            clarabel.NonnegativeConeT(2 * n + int(is_limited.sum()) + 1),
        ]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        settings.min_switch_step_length, settings.min_terminate_step_length = 1e-3, 1e-8
        found = clarabel.DefaultSolver(
            sparse.csc_matrix((len(cost), len(cost))),
            cost,
            sparse.csc_matrix(A),
            b,
            kinds + [clarabel.ExponentialConeT()] * s,
            settings,
        ).solve()
        sold, bought = np.split(np.array(found.x[: 2 * n]), 2)
        most = np.array([x.limit for x in self.proxies])
        return np.clip(np.nan_to_num((sold - bought) / size), -most, most)

    def best_value(self, sign, tolerance, other, lowest=6):
        """The value under the rule for ceilings, how far Clarabel falls short, and its ceiling."""
        for search in [*(x for x in (6, *range(10, 26, 3)) if x >= lowest), 40]:
            alpha = self.best_hedge(sign, search)
            # Where Clarabel stops short, the `other` hedge may be the better one.
            better = max(alpha, other, key=lambda x, search=search: self.value(sign, x, search))
            shortfall = self.value(sign, better, search) - self.value(sign, alpha, search)
            is_short = sign < 0 and self.claim.kind == "call"
            for cutoff in [40] if search == 40 else [6] if is_short else [6, search]:
                value = self.value(sign, better, cutoff)
                if abs(value - self.value(sign, better, cutoff + 2)) <= tolerance:
                    return value, shortfall, search if cutoff < search else 6
        return np.nan, np.nan, 6
