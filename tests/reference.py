"""Figures computed outside this library, each with its source."""

# For the deals in examples/deals, from a separate and much slower pricer:
# price, gross price, that pricer's error, and the proxies sold.
ANSWERS = {
    "one_proxy": {
        "bid": (78.08718, 78.091582, 0.00016, [0.2783]),
        "ask": (79.754316, 79.749915, 0.00016, [-0.2579]),
    },
    "averse": {
        "bid": (73.076913, 73.088854, 0.00015, [0.2418]),
        "ask": (80.564796, 80.552856, 0.00016, [-0.0812]),
    },
    "coupons": {
        "bid": (68.793896, 68.79816, 0.00017, [0.547]),
        "ask": (73.871841, 73.867578, 0.00015, [-0.3978]),
    },
    "three_proxies": {
        "bid": (76.784759, 76.83664, 0.0015, [1.3993, -0.2167, -0.1328]),
        "ask": (78.258514, 78.206634, 0.00097, [-0.9733, -0.0747, 0.1727]),
    },
    "basket_put": {
        "bid": (10.451882, 10.451882, 0.00037, []),
        "ask": (17.623031, 17.623031, 0.00019, []),
    },
    "two_indices": {
        "bid": (14.784687, 14.789762, 3.1e-05, [0.2448, 0.0]),
        "ask": (21.194576, 21.189501, 4.7e-05, [0.0, -0.3369]),
    },
    "spx_illiquid_strike": {
        "bid": (183.84938, 206.16806, 0.00041, [0.638, -0.2511, 0.9175, 0.5683, -0.4176, 0.1089]),
        "ask": (186.99797, 164.67929, 0.00033, [0.6366, 0.0, -0.4268, -0.511, -0.2259, 0.0929]),
    },
}

# By extrapolated finite differences in the original variables, good to 1e-5: the deal, the proxies
# sold, the certainty equivalent at maturity, its slopes in the spots, and the two index positions.
FIXED_HEDGES = [
    ("one_proxy", 0.5, 40.518817, [0.244880, -0.213958], 30.136465, -0.125887),
    ("averse", 1.0, -19.876580, [0.354608, -0.207710], 4.520470, -9.636437),
    ("averse", 0.5, 33.060727, [0.375044, -0.179443], 4.520470, -12.465412),
]

# By quadrature of the closed form: the ask of a one-year put with spot and strike 100, rate 0.05,
# asset drift 0.12 and vol 0.30, index drift 0.10 and vol 0.25; by correlation, then risk aversion.
PUT_RISK_AVERSIONS = [0, 0.001, 0.01, 0.1]
PUT_ASKS = {
    0.0: [6.9451, 7.0138, 7.6750, 18.5456],
    0.65: [8.2325, 8.2785, 8.7079, 14.5751],
    0.85: [8.6564, 8.6795, 8.8904, 11.3699],
}

# Halperin and Itkin's worked example, with the corrections listed in docs/method.md.
PAPER = {
    "vol": [0.3, 0.25, 0.35, 0.4],
    "index_correlation": [0.23, 0.34, 0.45, 0.5],
    "correlation": [
        [1, 0.9, 0.6, 0.5],
        [0.9, 1, 0.75, 0.7],
        [0.6, 0.75, 1, 0.6],
        [0.5, 0.7, 0.6, 1],
    ],
    "D": [-0.6108, 2.718, -1.145, -1],
    "p": [0.0678, 0.0096, 0.0062, 0.0508],
    "b0": -0.1446,
    "R": [
        [-0.118, 0.23, 0.649, -0.099],
        [0.6466, -0.9388, -0.7556, 0.2306],
        [-0.5047, 0.1955, 0.0117, -0.7905],
        [-0.5597, 0.1657, 0.088, 0.5587],
    ],
}

# Risk-neutral values from QuantLib's test suite, which takes most from Haug's Option Pricing
# Formulas. Each is written to the digits published.
PUBLISHED = [
    {
        "type": "call",
        "spot": [60],
        "vol": [0.3],
        "dividend_yield": [0],
        "strike": 65,
        "rate": 0.08,
        "maturity": 0.25,
        "value": "2.1334",
    },
    {
        "type": "put",
        "spot": [100],
        "vol": [0.2],
        "dividend_yield": [0.05],
        "strike": 95,
        "rate": 0.1,
        "maturity": 0.5,
        "value": "2.4648",
    },
    {
        "type": "call",
        "spot": [1.56],
        "vol": [0.12],
        "dividend_yield": [0.08],
        "strike": 1.6,
        "rate": 0.06,
        "maturity": 0.5,
        "value": "0.0291",
    },
    {
        "type": "digital_put",
        "quantity": 10,
        "spot": [100],
        "vol": [0.35],
        "dividend_yield": [0.06],
        "strike": 80,
        "rate": 0.06,
        "maturity": 0.75,
        "value": "2.6710",
    },
    {
        "type": "call",
        "weights": [1, -1],
        "spot": [22, 20],
        "vol": [0.2, 0.15],
        "dividend_yield": [0.06, 0.04],
        "correlation": -0.5,
        "strike": 0,
        "rate": 0.1,
        "maturity": 0.5,
        "value": "2.762",
    },
    {
        "type": "call",
        "on": "worst_of",
        "spot": [100, 105],
        "vol": [0.11, 0.16],
        "dividend_yield": [0, 0],
        "correlation": 0.63,
        "strike": 98,
        "rate": 0.05,
        "maturity": 0.5,
        "value": "4.8177",
    },
    {
        "type": "put",
        "on": "best_of",
        "spot": [100, 105],
        "vol": [0.11, 0.16],
        "dividend_yield": [0, 0],
        "correlation": 0.63,
        "strike": 98,
        "rate": 0.05,
        "maturity": 0.5,
        "value": "0.5731",
    },
    {
        "type": "call",
        "weights": [1, -1],
        "spot": [100, 96],
        "vol": [0.2, 0.1],
        "dividend_yield": [0.05, 0.05],
        "correlation": 0.5,
        "strike": 2,
        "rate": 0.1,
        "maturity": 1,
        "value": "7.5423238958",
    },
    {
        "type": "call",
        "weights": [0.25, 0.25, 0.25, 0.25],
        "spot": [100, 100, 100, 100],
        "vol": [0.4, 0.4, 0.4, 0.4],
        "dividend_yield": [0, 0, 0, 0],
        "correlation": 0.5,
        "strike": 100,
        "rate": 0,
        "maturity": 5,
        "value": "28.0073695445",
    },
]

# From Hull's Options, Futures, and Other Derivatives, and MathWorks' documentation of mertonmodel,
# at a rate of 0.05 for one year: equity, its volatility and debt; the firm's value, its volatility
# and the debt's value; and the last digit given of the two values.
MERTON_FIRMS = [
    ((3, 0.8, 10), (12.40, 0.2123, 9.40), 0.01),
    ((2.6406, 0.7103, 4), (6.4210, 0.3010, 3.7804), 1e-4),
]

# For the two chains in examples/deals, from the pricer of ANSWERS: price, gross price and its
# error.
CHAINS = {
    "listed_chain": {"bid": (185.20128, 238.714307, 0.002), "ask": (186.042828, 132.529801, 0.002)},
    "peer_chain": {"bid": (4.958374, 5.107279, 0.0005), "ask": (8.796576, 8.64767, 0.0005)},
}
