"""How far the solver is from its bare arithmetic, and what gradients, hedges and batches add."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from timing import compiled, example, median_seconds

import jaxhedge as jh

NODES = 27


def bare_sweeps(values, kernel):
    """The ten full-size sweeps of runs of 2 and 4 steps: six along one axis, four along three."""
    for axes in [1, 3] * 4 + [1, 1]:
        values = jnp.exp(-values)
        for _ in range(axes):
            values = jnp.einsum("nm,am->na", kernel, values.reshape(-1, NODES), precision="highest")
        values = -jnp.log(values)
    return values.sum()


def four_assets():
    print(f"Three proxies, on {NODES} nodes an axis")
    deal, alpha, values, kernel = jax.device_put(
        (
            example("three_proxies"),
            np.array([1.4, -0.2, -0.1]),
            np.ones(NODES**4),
            np.full((NODES, NODES), 1 / NODES),
        )
    )
    jobs = {
        "bare": (bare_sweeps, values, kernel),
        "value": (jh.indifference_price, deal, alpha),
        "gradient": (jax.value_and_grad(jh.indifference_price, (0, 1)), deal, alpha),
        "hedged price": (jh.indifference_price, deal),
        "hedge and error": (jh.optimal_hedge, deal),
    }
    programs = {name: compiled(*job) for name, job in jobs.items()}
    calls = [lambda name=name: programs[name][0](*jobs[name][1:]) for name in jobs]
    bare, value, gradient, hedged, with_error = times = median_seconds(calls, budget=8)
    for (name, (_, compiling)), seconds in zip(programs.items(), times, strict=True):
        print(f"  {name}: {1e3 * seconds:.0f} ms, after {compiling:.0f} s compiling")
    print(f"  = a value is {value / bare:.2f} times the bare sweeps")
    print(f"  = with its gradient in all inputs, {gradient / value:.1f} values")
    print(
        f"  = the hedge search takes {hedged / gradient:.1f} of those, and "
        f"{with_error / gradient:.1f} with the error"
    )


def batch(size, price, title):
    print(f"{size:,} deals with one proxy, {title}")
    one = example("one_proxy")
    strikes = np.linspace(80, 100, size)
    deals = [eqx.tree_at(lambda d: d.claim[0].strike, one, np.array(k)) for k in strikes]
    book, one = jax.device_put((jh.stack_deals(deals), one))
    single, _ = compiled(price, one)
    many, compiling = compiled(lambda deals: jax.lax.map(price, deals, batch_size=8), book)
    (alone,) = median_seconds([single], one, budget=1)
    (together,) = median_seconds([many], book, budget=0)
    megabytes = many.memory_analysis().temp_size_in_bytes / 1e6
    print(f"  one call: {1e3 * alone:.1f} ms")
    print(f"  the batch: {together:.0f} s in {megabytes:.0f} MB, after {compiling:.0f} s compiling")
    print(f"  = a deal in the batch takes {together / size / alone:.2f} of one call")


def main():
    four_assets()
    batch(1000, lambda deal: jh.indifference_price(deal, [0.3]), "at a given hedge")
    batch(32, jh.indifference_price, "each with its hedge search")
