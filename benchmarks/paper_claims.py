"""The paper's other claims: the IFGT against plain sums, the order in time, and the root-solve."""

import jax
import jax.numpy as jnp
import numpy as np
from timing import compiled, example, median_seconds

import jaxhedge as jh
from jaxhedge.numerics import gauss, ifgt
from jaxhedge.problem.arrays import DealArrays
from jaxhedge.solvers.base import build_problem


def on_a_line():
    print("The Gauss transform of 64 lines, for a quarter of the variance, to 1e-8")
    for nodes in (33, 129, 513, 2049):
        sharpness, targets, used = (
            200 / (nodes - 1) ** 2,
            jnp.arange(float(nodes)),
            np.ones(nodes, bool),
        )
        plan, lines = ifgt.plan_line(nodes, sharpness, 1e-8), jnp.ones((nodes, 64))
        kernels = [
            jax.jit(x)(targets, jnp.array(sharpness), used) for x in (gauss.matrices, plan.series)
        ]
        apply = jax.jit(lambda kernel, lines: gauss.transform(lines, {0: kernel}))
        matrix, series = median_seconds(
            [lambda k=k, x=lines, f=apply: f(k, x) for k in kernels], budget=0.5
        )
        print(
            f"  = {nodes} nodes, {plan}: the IFGT takes {series / matrix:.2f} of the matrix's time"
        )


def scattered(points=20_000):
    print(f"{points:,} scattered sources and targets in the unit cube, bandwidth 0.5, to 1e-4")
    for dimensions in (1, 2, 3):
        x = np.random.default_rng(0).uniform(size=(points, dimensions))
        transform = jh.IFGT(x, 0.5, tolerance=1e-4)

        def direct(weights, x):
            return jax.lax.map(
                lambda y: jnp.exp(-4 * ((x - y) ** 2).sum(1)) @ weights, x, batch_size=8
            )

        arguments = jax.device_put((np.ones(points), x))
        programs = [compiled(f, *arguments)[0] for f in (direct, lambda *x, f=transform: f(*x))]
        plain, fast = median_seconds(programs, *arguments, budget=0)
        print(
            f"  = {dimensions} dimensions: the IFGT takes {fast / plain:.3f} of the direct sum's "
            "time"
        )


def order_in_time():
    deal, weights, errors = example("averse"), jnp.array([1.0, -1.0]), []
    for steps in (2, 4, 8):
        solver = jh.Strang(nodes=241, steps=steps).for_deal(deal)

        @jax.jit
        def plain(deal, solver=solver):
            problem = build_problem(deal, solver)
            return solver.evaluate(
                problem, weights, solver.plan(problem, weights, 6.0), 6.0, 1
            ).value

        errors.append(abs(plain(DealArrays(deal)) + 19.876580 * np.exp(-0.06)))
    print("The order in time, from 4 to 8 to 16 steps without extrapolation")
    print("  =", *(f"{order:.2f}" for order in -np.diff(np.log2(errors))))


def root_solve():
    market = example("three_proxies").market.dynamics(["y0", "y1", "y2", "y3"])
    A = market.vol.T * market.correlation[:4, :4] * market.vol
    arguments = jax.device_put((A, market.index_covariance[:, 0], np.full(3, 0.01)))
    solve, compiling = compiled(lambda A, a, guess: jh.factorize(A, a, guess=guess), *arguments)
    (seconds,) = median_seconds([solve], *arguments, budget=0.5)
    print(
        f"The root-solve of the worked example, from a guess of 0.01: status "
        f"{solve(*arguments).status}"
    )
    print(f"  = {1e3 * seconds:.2f} ms, after {compiling:.1f} s compiling")


def main():
    on_a_line()
    scattered()
    order_in_time()
    root_solve()
