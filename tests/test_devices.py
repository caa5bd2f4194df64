"""Float32, export to accelerators, and work shared among devices and processes."""

import functools
import os
import re
import socket
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from deals import ROOT, example, one_asset, replace
from exact import close, one_asset_value
from reference import ANSWERS, PAPER

import jaxhedge as jh
from jaxhedge.hedging.objective import Inputs, Objective
from jaxhedge.solvers.monte_carlo.guess import averse


@pytest.mark.parametrize("name", ANSWERS)
def test_float32_reaches_a_basis_point_within_its_error(name):
    quote = jh.quote(example(name), precision="float32")
    assert quote.precision == "float32"
    for side, found in quote.sides.items():
        price, _, error, _ = ANSWERS[name][side]
        assert found.price == close(price, abs=found.error + error)
        assert found.error <= 1e-4 * quote.notional


def test_float32_says_when_rounding_or_its_range_is_in_the_way():
    deal = example("one_proxy")
    assert "rounding in float32" in jh.quote(deal, tol=1e-5, precision="float32").bid.message
    extreme = replace(deal, lambda d: d.risk_aversion, 5.0)
    assert "range of float32" in jh.quote(extreme, side="bid", precision="float32").bid.message


def _hedge(solver, deal):
    hedge = jh.optimal_hedge(deal, solver=solver)
    return hedge.price + hedge.alpha.sum()


def _price(solver, deal):
    return jh.indifference_price(deal, jnp.ones(len(deal.proxies)), solver=solver)


def _factorize(A):
    return jh.factorize(A, jnp.array(PAPER["index_correlation"])).D.sum()


def _transform(weights):
    return jh.IFGT(np.linspace(0, 50, 100), 0.5)(weights, weights).sum()


PURE = {
    "hedge": (functools.partial(_hedge, None), example("one_proxy")),
    "indices": (functools.partial(_price, None), example("two_indices")),
    "paper": (
        functools.partial(_price, jh.Strang(factorization="paper", transform="ifgt")),
        example("one_proxy"),
    ),
    "fd": (functools.partial(_price, "fd"), example("one_proxy")),
    "mc": (functools.partial(_price, jh.MonteCarlo(training=10)), example("one_proxy")),
    "expansion": (functools.partial(_price, "expansion"), example("one_proxy")),
    "near_perfect": (functools.partial(_price, jh.NearPerfect()), example("one_proxy")),
    "factorize": (_factorize, PAPER["correlation"]),
    "ifgt": (_transform, np.ones(100)),
}


@pytest.mark.parametrize("name", PURE)
def test_value_and_gradient_export_to_gpus_and_tpus(name):
    function, argument = PURE[name]
    argument = argument.checked() if isinstance(argument, jh.Deal) else np.array(argument)
    with jax.enable_x64(False):
        both = jax.jit(jax.value_and_grad(function))
        text = jax.export.export(both, platforms=["cuda", "tpu"])(argument).mlir_module()
    assert "f64" not in re.sub(r"loc\(.*", "", text)
    assert not re.search("custom_call @\\w*callback", text)
    products = [line for line in text.splitlines() if "stablehlo.dot_general" in line]
    assert all("HIGHEST" in line for line in products)


def test_without_the_workarounds_for_a_cpu_the_numbers_are_the_same(monkeypatch):
    deal, solver = example("three_proxies"), jh.Strang(nodes=(9, 9, 7, 7), steps=1)
    objective = Objective.of(Inputs(deal.checked()), solver := solver.for_deal(deal))
    weights = objective.weights(1.0, np.ones(3))
    arguments = objective.problem, weights, objective.plan(weights, 6.0), 6.0, 0

    def solve():
        found = jax.jit(lambda *x: solver.linearize(*x))(*arguments)
        return [found.evaluation.value, *found.slope]

    on_a_cpu = solve()
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert solve() == close(on_a_cpu, rel=1e-10)


def test_without_them_the_paths_feel_the_same_risk_aversion(monkeypatch):
    deal, solver = example("three_proxies"), jh.MonteCarlo(steps=1)
    problem = Objective.of(Inputs(deal.checked()), solver).problem
    theta = jnp.asarray(np.random.default_rng(0).standard_normal((4, 5)))
    on_a_cpu = np.ravel(averse(problem, theta))
    # Only the first axis is hedged, by the share of the index that the assets explain.
    matrix = deal.market.correlation_matrix()
    explained = matrix[4, :4] @ np.linalg.solve(matrix[:4, :4], matrix[:4, 4])
    aversions = 0.03 * np.exp(0.04) * np.array([1 - explained, 1, 1, 1])
    assert on_a_cpu == close(np.ravel(aversions[:, None] * theta), rel=1e-9)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert np.ravel(averse(problem, theta)) == close(on_a_cpu, rel=1e-12)


def test_a_stacked_book_prices_as_its_deals_do():
    deals = [one_asset(jh.Put("a", strike=k), 0.05) for k in np.linspace(80, 120, 48)]
    prices = jax.lax.map(jh.indifference_price, jh.stack_deals(deals), batch_size=16)
    assert prices == close([jh.indifference_price(deal) for deal in deals], rel=1e-12)
    with pytest.raises(jh.InputError, match=r"deals\[1\]: it differs"):
        jh.stack_deals([deals[0], one_asset(jh.Call("a", strike=100), 0.05)])


@pytest.mark.parametrize(("processes", "devices"), [(1, 3), (2, 2)])
def test_deals_and_paths_are_shared_among_devices(processes, devices):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    command = [sys.executable, ROOT / "examples" / "many_devices.py"]
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(devices)}
    running = [
        subprocess.Popen(
            command + ([address, str(processes), str(rank)] if processes > 1 else []),
            env=environment,
            stdout=subprocess.PIPE,
            text=True,
        )
        for rank in range(processes)
    ]
    try:
        printed = [process.communicate(timeout=240)[0] for process in running]
    finally:
        for process in running:
            process.kill()
    assert [process.returncode for process in running] == [0] * processes
    assert f"on {processes * devices} devices in {processes} processes" in printed[0]
    first, last, sampled = map(float, re.findall(r"(?:bid|sampled) ([\d.]+)", printed[0]))
    exact = [
        one_asset_value(lambda y, k=k: np.maximum(k - y, 0), 0.02, breaks=[k]) for k in (80, 120)
    ]
    assert [first, last] == close(exact, abs=3e-4)
    assert sampled == close(_sampled_on_one_device(), abs=2e-4)
    assert sampled == close(exact[1], abs=0.05)


@functools.cache
def _sampled_on_one_device():
    deal, solver = one_asset(jh.Put("a", strike=120), 0.02), jh.MonteCarlo(paths=20_000, steps=16)
    with jax.enable_x64(False):
        return float(jh.indifference_price(deal, solver=solver))
