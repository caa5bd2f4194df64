"""Values of deals with events, by methods that share nothing with the library."""

import numpy as np
from scipy import integrate, special

RATE = 0.05


def bond_pays(default, maturity, coupon, recovery=0.4):
    """Discounted, on a face of 100 with two coupons a year. `default` is an array of times."""
    times = np.arange(maturity, 1e-9, -0.5)
    coupons = (50 * coupon * np.exp(-RATE * times) * (times < default[:, None] - 1e-9)).sum(axis=1)
    end = np.minimum(default, maturity)
    return coupons + 100 * np.exp(-RATE * end) * np.where(default > maturity + 1e-9, 1, recovery)


def cds_pays(default, maturity, coupon, recovery=0.4):
    """The same for protection, with four coupons a year by actual/360, and a whole first period."""
    coupon = coupon * 365 / 360
    times, end = np.arange(maturity, 1e-9, -0.25), np.minimum(default, maturity)
    is_paid = times < default[:, None] - 1e-9
    settled = np.exp(-RATE * end) * (1 - recovery - coupon * (end - is_paid.sum(axis=1) / 4))
    premiums = (is_paid * np.exp(-RATE * times)).sum(axis=1) * coupon / 4
    return 100 * (np.where(default > maturity + 1e-9, 0, settled) - premiums)


def certainty(pays, chances, aversion):
    """`aversion` is for money of today."""
    return (
        -special.logsumexp(-aversion * pays, b=chances) / aversion if aversion else pays @ chances
    )


def sudden_default(pays, hazard, maturity, gamma):
    """Of `pays(default)`, by quadrature over each quarter of a year."""
    aversion = gamma * np.exp(RATE * maturity)

    def utility(time):
        return np.exp(-aversion * pays(np.array([time]))[0])

    edges = np.arange(0.25, maturity, 0.25)
    mean = integrate.quad(
        lambda t: hazard * np.exp(-hazard * t) * utility(t), 0, maturity, points=edges, epsabs=0
    )[0]
    return -np.log(mean + np.exp(-hazard * maturity) * utility(np.inf)) / aversion


def knocked_put(strike, level, looks, aversion, vol=0.3, nodes=3000):
    """A one-year put that dies below `level`, under a drift of the rate, by iterated quadrature."""
    step = 3.0 / nodes
    x = np.log(level / 100) + step * (np.arange(nodes) + 0.5)
    mean, deviation = (RATE - vol**2 / 2) / looks, vol / looks**0.5

    def kernel(start):
        z = (x[None, :] - start[:, None] - mean) / deviation
        return np.exp(-(z**2) / 2) * step / deviation / (2 * np.pi) ** 0.5

    lost = np.expm1(-aversion * np.exp(-RATE) * np.maximum(strike - 100 * np.exp(x), 0))
    between = kernel(x)
    for _ in range(looks - 1):
        lost = between @ lost
    return -np.log1p(kernel(np.zeros(1)) @ lost)[0] / aversion


def american_put_with_default(hazard, gamma, steps=4000, vol=0.3):
    """At the money for a year, with no index, on a binomial tree. Default takes the price to 0."""
    dt, aversion = 1 / steps, gamma * np.exp(RATE)
    up, spared = vol * dt**0.5, np.exp(-hazard * dt)

    def utility(step, prices=None):
        if prices is None:
            growth = (RATE + hazard) * dt - np.log(np.cosh(up))
            prices = 100 * np.exp(growth * step + up * np.arange(-step, step + 1, 2))
        return np.exp(-aversion * np.exp(-RATE * step * dt) * np.maximum(100 - prices, 0))

    value = utility(steps)
    for step in range(steps - 1, -1, -1):
        waiting = spared * (value[1:] + value[:-1]) / 2 + (1 - spared) * utility(step + 0.5, 0.0)
        value = np.minimum(waiting, utility(step))
    return -np.log(value[0]) / aversion


def two_firms(paths=2_000_000):
    """Two years of the firms in `test_events.two_firms`: each one's time of default."""
    rng, vols, sizes = np.random.default_rng(0), np.array([0.22, 0.25]), np.array([-0.25, -0.2])
    recession, own = (rng.exponential(1 / x, paths) for x in (0.08, 0.01))
    moves, default = np.zeros((paths, 2)), np.full((paths, 2), np.inf)
    for time in np.arange(0.5, 2.1, 0.5):
        moves += rng.standard_normal((paths, 2)) @ np.array([[1, 0.8], [0, 0.6]]) * 0.5**0.5
        prices = 100 * np.exp((RATE - vols**2 / 2 + [0.01, 0]) * time + vols * moves)
        prices *= 1 + sizes * (recession < time)[:, None]
        prices *= np.exp(-0.08 * sizes * np.minimum(recession, time)[:, None])
        default = np.minimum(default, np.where(prices < [70, 65], time, np.inf))
    return np.minimum(default[:, 0], own), default[:, 1]


def knocked_put_with_peer(sign, alpha, spacing):
    """The gross price of `test_events.KNOCKED`, by explicit finite differences on `exp(-g C)`.

    The first axis is the claim's asset, with the barrier midway between two nodes.
    """
    rate, vol, peer_vol, rho = 0.04, 0.25, 0.28, 0.85
    gamma, spans = 0.1 * np.exp(rate), (0.5, (0.55 - rho * 0.5) / (1 - rho**2) ** 0.5)
    g, barrier, drift = gamma * (1 - spans[0] ** 2), np.log(0.7) / vol, rate / vol - vol / 2
    h, k = -barrier / (round(-barrier / spacing - 0.5) + 0.5), 0.075
    u, v = h * np.arange(-round(5 / h), round(5 / h) + 1)[:, None], k * np.arange(-66, 67)[None, :]

    def put(logs):
        cells = [
            logs(u + h * a, v + k * b)
            for a in (-1 / 3, 0, 1 / 3)
            for b in np.arange(-0.45, 0.5, 0.1)
        ]
        return np.exp(-rate) * np.mean(
            [np.maximum(100 - 100 * np.exp(x), 0) for x in cells], axis=0
        )

    own = put(lambda u, v: vol * u + 0 * v)
    peer = put(
        lambda u, v: (
            peer_vol * (rho * (u - drift) + (1 - rho**2) ** 0.5 * v) + rate - peer_vol**2 / 2
        )
    )
    P = np.exp(-g * np.stack([sign * own - alpha * peer, -alpha * peer]))
    steps = int((1 / h**2 + 1 / k**2) / 6.4) + 1
    for step in range(8 * steps):
        if step % steps == 0:
            P[0] = np.where(u < barrier, P[1], P[0])
        here, above, below = P[:, 1:-1, 1:-1], P[:, 2:, 1:-1], P[:, :-2, 1:-1]
        right, left = P[:, 1:-1, 2:], P[:, 1:-1, :-2]
        du, dv = (above - below) / (2 * h), (right - left) / (2 * k)
        bend = (above + below - 2 * here) / h**2 + (right + left - 2 * here) / k**2
        averse = (gamma * (1 - spans[1] ** 2) - g) * dv**2 - 2 * gamma * spans[0] * spans[
            1
        ] * du * dv
        here += (bend / 2 + drift * du + averse / (2 * g * here)) / (8 * steps)
    return sign * (-np.log(P[0, len(u) // 2, 66]) / g + alpha * 9.34)
