"""From price histories to volatilities and correlations.

The estimators and readers are imported on first use, which keeps them out of `import jaxhedge`.
"""

import contextlib
import datetime
import numbers
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxhedge.errors import InputError, listing, suggestion
from jaxhedge.estimation.results import Estimate, EstimationError, Figures, FirmEstimate
from jaxhedge.model.dates import years_between

if TYPE_CHECKING:
    from jaxhedge.estimation.panel import Panel

METHODS = ("kalman", "wavelet")
MOST_FILTERED = 50
_LONGEST = 100
_FEW_TRADES = 100


def estimate(
    histories: Mapping[str, Any],
    *,
    horizon: float = 1.0,
    method: str = "kalman",
    splits: Mapping[str, Mapping[Any, float]] | None = None,
    progress: Callable[[str], None] | None = None,
) -> Estimate:
    """Volatilities and correlations of returns over `horizon` years, with 90% intervals.

    `histories` maps names to paths of files or to pandas Series of prices by date; a DataFrame
    serves too. The dates need not match, and no price is filled in. Only the period that all the
    histories share is used. Give a deal's maturity as `horizon`, and read the result's `warnings`.

    A lasting jump that looks like a split is refused until `splits` gives its ratio, as in
    `{"acme": {"2020-08-31": 4}}`. A ratio of 1 says that the jump was real.

    `"kalman"` fits correlated random walks seen through pricing errors. `"wavelet"` assumes no such
    model and adds figures by date, but measures short horizons only: the result's `horizon` says
    which. `progress` is called with a few words on each stage.

    Checked: it works in float64, and raises `InputError` or `EstimationError` rather than return a
    figure that it cannot stand by.
    """
    horizon = _years("horizon", horizon)
    if method not in METHODS:
        raise InputError("method", f"{method!r} is unknown. {suggestion(str(method), METHODS)}")
    panel, fields = _prepare(histories, splits, horizon, is_filtered=method == "kalman")
    if method == "wavelet":
        return _by_wavelets(panel, horizon, fields)

    from jaxhedge.estimation.horizons import at_horizons, fit_panel

    def work() -> dict[float, Figures]:
        return at_horizons(fit_panel(panel, progress or _quiet), panel, horizon)

    found = _checked(work, panel, "Try the method wavelet, or fewer or longer histories.")
    return Estimate(
        **vars(found[horizon]), **fields, method=method, by_horizon=(*found.values(),), by_date=()
    )


def estimate_firm(
    histories: Mapping[str, Any],
    *,
    debt: float,
    maturity: float | datetime.date,
    rate: float,
    security: str = "equity",
    horizon: float = 1.0,
    splits: Mapping[str, Mapping[Any, float]] | None = None,
    progress: Callable[[str], None] | None = None,
) -> FirmEstimate:
    """A firm's value and volatility, filtered from sparse prices through Merton's formula.

    The first of `histories` holds the prices of the firm's `"equity"` or its zero-coupon `"bond"`,
    and any others are ordinary series with which to correlate the firm. `debt` is the face value in
    the units of those prices: per share, or 100 for a bond quoted in percent. `maturity` is the
    date on which it falls due, or a constant number of years if it is rolled over. `rate` is
    continuously compounded.

    The figures of the first name are those of the firm's value, except for the naive ones, which
    are the security's. Checked, and `splits` is taken, as in `estimate`.
    """
    from jaxhedge.estimation.horizons import at_horizons
    from jaxhedge.estimation.merton import SIGNS, Merton, fit_firm, value_path

    horizon = _years("horizon", horizon)
    debt = _number("debt", debt, lambda x: 0 < x < 1e30, "Give the face value, above 0.")
    rate = _number("rate", rate, lambda x: abs(x) < 1, "Give a fraction a year, such as 0.03.")
    if security not in SIGNS:
        raise InputError("security", f"{security!r} is unknown. {suggestion(str(security), SIGNS)}")
    panel, fields = _prepare(histories, splits, horizon, is_filtered=True)
    years, is_dated = _years_to(maturity, panel), isinstance(maturity, datetime.date)
    merton = Merton(SIGNS[security], np.log(debt), rate, years, float(is_dated))
    excess = panel.log_prices[:, 0] - merton.log_riskless(panel.times)
    if security == "bond" and np.nanmedian(excess) >= 0:
        raise InputError(
            panel.labels[0],
            f"most prices are above the riskless value of a debt of {debt:g}, so no firm explains "
            "them. Give the face value in the units of the prices, and take out any coupons.",
        )

    def work() -> tuple[dict[float, Figures], dict[str, Any]]:
        fit, link = fit_firm(panel, merton, progress or _quiet)
        return at_horizons(fit, panel, horizon, is_firm=True), value_path(fit, panel, link)

    found, path = _checked(
        work, panel, "Check debt, maturity and rate. A safe bond's price says little of its firm."
    )
    return FirmEstimate(
        **vars(found[horizon]),
        **fields,
        **path,
        method="merton",
        by_horizon=(*found.values(),),
        by_date=(),
    )


def _prepare(
    histories: Mapping[str, Any], splits: Any, horizon: float, *, is_filtered: bool
) -> tuple["Panel", dict[str, Any]]:
    """The histories on one clock, and the fields of the result that no method changes."""
    from jaxhedge.estimation.inputs import readings, require_no_split, screen_all
    from jaxhedge.estimation.panel import align, naive

    screened = screen_all(histories, splits)
    if is_filtered and len(screened) > MOST_FILTERED:
        raise InputError(
            "histories",
            f"there are {len(screened)}, and the filter would take hours on more than "
            f"{MOST_FILTERED}. Give fewer, or use the method wavelet.",
        )
    panel = align([series.trades for series in screened.values()])
    require_no_split(screened, panel.dates)
    warnings = [warning for series in screened.values() for warning in series.warnings]
    for label, trades in zip(panel.labels, panel.seen.sum(axis=0), strict=True):
        if trades < _FEW_TRADES:
            warnings.append(f"{label}: With only {trades} trades, its intervals are rough.")
    if is_filtered and horizon > panel.span / 2:
        warnings.append(
            f"The histories share only {panel.span:.2g} years, so the figures at a horizon of "
            f"{horizon:.3g} rest on the model more than on the prices."
        )
    naive_vol, naive_correlation = naive(panel)
    return panel, {
        "names": tuple(screened),
        "naive_vol": naive_vol,
        "naive_correlation": naive_correlation,
        "readings": readings(screened, panel),
        "warnings": tuple(warnings),
    }


def _by_wavelets(panel: "Panel", horizon: float, fields: dict[str, Any]) -> Estimate:
    from jaxhedge.estimation.wavelets import made_valid, wavelet_figures

    by_horizon, by_date = wavelet_figures(panel)
    nearest = min(by_horizon, key=lambda figures: abs(np.log(figures.horizon / horizon)))
    valid, warnings = made_valid(nearest), list(fields["warnings"])
    if not 2 / 3 < nearest.horizon / horizon < 3 / 2:
        warnings.append(
            f"These figures are for a horizon of {nearest.horizon:.2g} years, the nearest to "
            f"{horizon:.3g} that wavelets can measure in these histories. The method kalman "
            "reaches any horizon."
        )
    if change := np.abs(valid.correlation - nearest.correlation).max():
        warnings.append(
            f"The pairs' correlations were moved by up to {change:.2g} to make a valid matrix."
        )
    fields["warnings"] = tuple(warnings)
    return Estimate(
        **vars(valid),
        **fields,
        method="wavelet",
        by_horizon=tuple(map(made_valid, by_horizon)),
        by_date=tuple(map(made_valid, by_date)),
    )


def _checked(work: Callable[[], Any], panel: "Panel", remedy: str) -> Any:
    """Run in float64, on the CPU if the device has none: the filter's variances need it."""
    has_float64 = jax.default_backend() != "tpu"
    device = contextlib.nullcontext() if has_float64 else jax.default_device("cpu")
    try:
        with jax.enable_x64(True), device:
            return work()
    except (EstimationError, np.linalg.LinAlgError) as error:
        message = f"no estimate for {listing(panel.labels)}: {error}. {remedy}"
        raise EstimationError(message) from None


def _years_to(maturity: float | datetime.date, panel: "Panel") -> float:
    """Counted from the first date."""
    if not isinstance(maturity, datetime.date):
        return _years("maturity", maturity)
    due = datetime.date(maturity.year, maturity.month, maturity.day)
    if due <= (end := panel.dates[-1].item()):
        raise InputError(
            "maturity", f"{due} is not after the last price, of {end}. Give a later date."
        )
    return panel.span + years_between(end, due)


def _years(key: str, value: Any) -> float:
    remedy = f"Give years, above 0 and up to {_LONGEST}: 0.5 for six months."
    return _number(key, value, lambda x: 1e-6 < x <= _LONGEST, remedy)


def _number(key: str, value: Any, holds: Callable[[float], bool], remedy: str) -> float:
    is_scalar = isinstance(value, np.ndarray | jax.Array) and value.shape == ()
    if not (is_scalar or isinstance(value, numbers.Real)) or not holds(float(value)):
        raise InputError(key, f"{value!r} is not allowed. {remedy}")
    return float(value)


def _quiet(_: str) -> None:
    pass
