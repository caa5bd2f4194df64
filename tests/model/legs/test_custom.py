"""A payoff that is an Equinox module, with activations and whole numbers among its leaves."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from deals import one_asset
from exact import close, one_asset_value

import jaxhedge as jh


class Learned(eqx.Module):
    network: eqx.nn.MLP
    member: int
    order: np.ndarray

    def __call__(self, prices):
        return 10 * self.network(prices[self.order] / 100)[self.member]


def learned(seed):
    network = eqx.nn.MLP(1, 2, 4, 1, jnp.tanh, key=jax.random.key(seed))
    return Learned(network, 1, np.array([0]))


def test_a_module_is_priced_and_differentiated_in_its_weights():
    function = learned(0)
    (first, second), deal = function.network.layers, one_asset(jh.Custom(function, ["a"]), 0.05)
    a, b, c, d = map(np.asarray, (first.weight[:, 0], first.bias, second.weight[1], second.bias[1]))
    exact = one_asset_value(
        lambda y: 10 * (np.tanh(np.multiply.outer(y / 100, a) + b) @ c + d), 0.05
    )
    bid = jh.quote(deal, side="bid").bid
    assert bid.price == close(exact, abs=bid.error)
    price, slopes = jax.value_and_grad(jh.indifference_price)(deal)
    assert price == close(exact, abs=bid.error)
    # The last bias is sure cash.
    by_bias = slopes.claim[0].underlying.function.network.layers[1].bias
    assert by_bias == close([0, 10 * np.exp(-0.05)], abs=1e-9)


def test_other_weights_are_the_same_structure():
    first, second = (jax.tree.structure(jh.Custom(learned(seed), ["a"])) for seed in (0, 1))
    assert first == second
