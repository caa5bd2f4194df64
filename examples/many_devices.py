"""A book of deals, and one deal's Monte Carlo paths, shared among all devices of all processes.

    python examples/many_devices.py                          # this machine's devices
    python examples/many_devices.py 10.0.0.1:9000 2 0        # on the first of two machines
    python examples/many_devices.py 10.0.0.1:9000 2 1        # and on the second

JAX_NUM_CPU_DEVICES=4 makes four devices of one CPU.
"""

import sys

import jax
import numpy as np

import jaxhedge as jh

if sys.argv[1:]:
    address, processes, rank = sys.argv[1], int(sys.argv[2]), int(sys.argv[3])
    jax.distributed.initialize(
        address,
        processes,
        rank,
        coordinator_bind_address=address,  # or it would listen on every interface
        cluster_detection_method="deactivate",
    )
mesh = jax.sharding.Mesh(jax.devices(), "work")
split, whole = jax.NamedSharding(mesh, jax.P("work")), jax.NamedSharding(mesh, jax.P())

market = jh.Market(
    rate=0.05,
    assets=[jh.Asset("fuel", spot=100, vol=0.3, drift=0.06)],
    indices=[jh.Index("crude", vol=0.25, drift=0.1)],
    correlation={("fuel", "crude"): 0.5},
)
deals = [
    jh.Deal(market=market, claim=jh.Put("fuel", strike=strike), maturity=1, risk_aversion=0.02)
    for strike in np.linspace(80, 120, 256 * mesh.size)
]


# Each device works through its own deals, 16 at a time, so memory does not grow with the book.
@jax.shard_map(mesh=mesh, in_specs=split.spec, out_specs=split.spec, check_vma=False)
def bids(book):
    return jax.lax.map(jh.indifference_price, book, batch_size=16)


def shared(numbers):
    return jax.make_array_from_callback(numbers.shape, split, lambda part: numbers[part])


book = jax.tree.map(shared, jh.stack_deals(deals))
prices = np.asarray(jax.jit(bids, out_shardings=whole)(book))
sampled = jh.indifference_price(deals[-1], solver=jh.MonteCarlo(paths=20_000, steps=16, mesh=mesh))

if jax.process_index() == 0:
    print(f"{len(prices)} deals on {mesh.size} devices in {jax.process_count()} processes")
    print(f"first bid {prices[0]:.4f}, last bid {prices[-1]:.4f}, sampled {float(sampled):.4f}")
