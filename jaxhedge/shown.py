"""Results that show themselves as the command line shows them."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas


class Shown:
    """It prints as tables, in a notebook too. The fields hold all the digits."""

    def __repr__(self) -> str:
        return _display().as_text(self)

    def _repr_html_(self) -> str:
        return _display().as_html(self)

    def to_frame(self) -> "pandas.DataFrame":
        """Its figures, unrounded. This needs the `desk` extra."""
        return _display().as_frame(self)


def _display() -> Any:
    # It imports every kind of result, so it is loaded only when one is shown.
    from jaxhedge.display import results

    return results
