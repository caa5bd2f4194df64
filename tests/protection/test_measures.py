"""The choice of a trade on given scenarios, against plainer ways to make it."""

import itertools

import numpy as np
import pytest
from exact import close
from scipy import optimize

from jaxhedge.protection.choice import Choice
from jaxhedge.protection.measures import Terms

PATHS, LEVEL = 400, 0.9


def case(seed, *, has_lots=False):
    """Skewed payments of a book and three proxies, with spreads, limits and a budget."""
    rng = np.random.default_rng(seed)
    moves = rng.standard_normal(PATHS) + rng.uniform(0.2, 0.9, (4, 1)) * rng.normal(size=(4, PATHS))
    scale = 10.0 ** rng.integers(-3, 7)
    paid = scale * np.maximum(np.exp(moves / 3) - rng.uniform(0, 1.1, (4, 1)), 0)
    paid[0] *= rng.choice([-4, 4])
    half, mid = scale * rng.uniform(0, 0.03, 3), paid[1:].mean(axis=1)
    lower, upper = -rng.choice([0, 2.0, 6], 3), rng.choice([0, 2.0, 6], 3)
    terms = Terms(mid - half, mid + half, half, lower, upper, np.ones(3) * has_lots)
    return paid, terms, rng.choice([0, scale, np.inf])


def losses(paid, terms, alpha):
    gains = paid - paid.mean(axis=1, keepdims=True)
    return alpha @ gains[1:] - gains[0] + terms.half_spread @ np.abs(alpha)


def risk(paid, terms, alpha, level):
    loss = losses(paid, terms, alpha)
    return np.sort(loss)[round(level * PATHS) :].mean() if level else np.mean(loss**2) ** 0.5


def require_allowed(terms, alpha, budget):
    assert (terms.lower <= alpha).all()
    assert (alpha <= terms.upper).all()
    assert terms.premium(alpha) <= budget + 1e-12 * terms.ask.max()


@pytest.mark.parametrize("seed", range(20))
def test_the_least_shortfall_is_that_of_the_whole_linear_program(seed):
    paid, terms, budget = case(seed)
    unit = paid[0].std()
    gains = (paid - paid.mean(axis=1, keepdims=True)).T / unit
    excess = np.hstack([gains[:, 1:], -gains[:, 1:], -np.ones((PATHS, 1)), -np.eye(PATHS)])
    cash = np.concatenate([-terms.bid, terms.ask, np.zeros(PATHS + 1)]) / unit
    whole = optimize.linprog(
        [*np.tile(terms.half_spread / unit, 2), 1, *[1 / (1 - LEVEL) / PATHS] * PATHS],
        A_ub=np.vstack([excess, cash]),
        b_ub=[*gains[:, 0], min(budget / unit, 1e6)],
        bounds=[
            *((0, x) for x in (*terms.upper, *-terms.lower)),
            (None, None),
            *[(0, None)] * PATHS,
        ],
    )
    alpha = Choice.of(paid, terms, LEVEL).best(budget)
    require_allowed(terms, alpha, budget)
    assert risk(paid, terms, alpha, LEVEL) == close(unit * whole.fun, rel=2.5e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_least_deviation_is_that_of_a_general_minimizer(seed):
    paid, terms, budget = case(seed)
    unit, signed = paid[0].std(), np.hstack([np.eye(3), -np.eye(3)])
    cash = np.append(-terms.bid, terms.ask) / unit
    general = optimize.minimize(
        lambda x: risk(paid, terms, signed @ x, None) / unit,
        np.zeros(6),
        bounds=[(0, x) for x in (*terms.upper, *-terms.lower)],
        constraints={"type": "ineq", "fun": lambda x: min(budget / unit, 1e6) - cash @ x},
        options={"ftol": 1e-12},
    )
    alpha = Choice.of(paid, terms, None).best(budget)
    require_allowed(terms, alpha, budget)
    assert risk(paid, terms, alpha, None) == close(unit * general.fun, rel=1e-5)


@pytest.mark.parametrize("level", [LEVEL, None])
@pytest.mark.parametrize("seed", range(20))
def test_whole_lots_are_the_best_of_all_that_are_allowed(seed, level):
    paid, terms, budget = case(seed, has_lots=True)
    ranges = (np.arange(a, b + 1) for a, b in zip(terms.lower, terms.upper, strict=True))
    allowed = [x for x in map(np.array, itertools.product(*ranges)) if terms.premium(x) <= budget]
    alpha = Choice.of(paid, terms, level).best(budget)
    require_allowed(terms, alpha, budget)
    assert (alpha == alpha.round()).all()
    best = min(risk(paid, terms, x, level) for x in allowed)
    assert risk(paid, terms, alpha, level) == close(best, rel=5e-4)


@pytest.mark.parametrize("level", [LEVEL, None])
def test_a_proxy_without_a_lot_makes_up_for_one_with(level):
    price = np.exp(np.random.default_rng(0).normal(size=PATHS) / 3)
    paid, free = np.array([-2.4 * price, price, price]), np.full(3, np.inf)[:2]
    terms = Terms(
        *np.array([[1, 0.99], [1, 1.01], [0, 0.01]]), -free, 0 * free.clip(0, 1), np.eye(2)[0]
    )
    assert Choice.of(paid, terms, level).best(np.inf) == close([-2, -0.4], abs=2e-3)
