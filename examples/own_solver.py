"""A solver of your own: the trapezoid rule, for one asset and one date.

On one asset the certainty equivalent is -(1/g) log E exp(-g payoff). Given that, jaxhedge supplies
the hedge search, the error estimate, refinement and the Greeks.
"""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

import jaxhedge as jh


class Quadrature(jh.Solver):
    points: int = eqx.field(static=True, default=1001)

    name = "quadrature"

    def for_deal(self, deal):
        if len(deal.used_assets) > 1 or len({float(deal.maturity_of(x)) for x in deal.legs}) > 1:
            raise jh.InputError("solver", "quadrature takes one asset and one date. Use strang.")
        return self

    def evaluate(self, problem, weights, plan, cutoff, probe):
        # Each probe shifts the nodes by a part of their spacing, which shows how much they matter.
        x = jnp.asarray(np.linspace(-9, 9, self.points)) + probe * 18 / (self.points - 1) / 3
        moves = problem.vol[0] * jnp.sqrt(problem.dates[-1]) * x[None, :]
        payoff = weights @ problem.payoffs(lambda place, members: moves, cutoff, weights)
        g, log_chance = problem.axis_aversion[0], jax.nn.log_softmax(-(x**2) / 2)
        averse = -jax.nn.logsumexp(log_chance - g * payoff) / jnp.where(g > 0, g, 1)
        return jh.Evaluation(jnp.where(g > 0, averse, jnp.exp(log_chance) @ payoff), errors={})

    def probes(self, deal):
        return jh.Probe("points", 2.0, 1), jh.Probe("points", 2.0, 2)

    def refined(self, deal, excess):
        return dataclasses.replace(self, points=4 * self.points) if self.points < 10**5 else None


deal = jh.Deal(
    market=jh.Market(rate=0.03, assets=[jh.Asset("share", spot=100, vol=0.3)]),
    claim=jh.Put("share", strike=90),
    proxies=[jh.Proxy("listed", jh.Put("share", strike=100), bid=10.2, ask=10.4)],
    maturity=1,
    risk_aversion=0.05,
)
own, grid = jh.quote(deal, solver=Quadrature()), jh.quote(deal)
delta = jh.greeks(deal, own)["ask"].delta["share"]
print(f"ask {own.ask.price:.4f} ± {own.ask.error:.0e}, against {grid.ask.price:.4f} on the grid")
print(f"buy {-own.ask.alpha['listed']:.3f} listed puts; the delta is then {delta:.4f}")
