"""What is asked of `protect`, and how many paths that takes."""

import dataclasses
import math

from jaxhedge.errors import InputError, suggestion
from jaxhedge.model.numbers import as_leaf, require, require_confidence, require_count
from jaxhedge.protection.simulator import Simulator

# What may be minimized, and its name in an `Outcome`.
MEASURES = {"shortfall": "expected_shortfall", "deviation": "deviation"}
MAX_PATHS = 2**22
# Paths times the numbers that each holds, which bounds the memory.
_MOST_NUMBERS = 2**27
_FEWEST_IN_TAIL = 200


@dataclasses.dataclass(frozen=True, kw_only=True)
class Goal:
    """The options of `protect`, checked."""

    minimize: str = "shortfall"
    confidence: float = 0.95
    budget: float | None = None
    paths: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.minimize not in MEASURES:
            hint = suggestion(str(self.minimize), MEASURES)
            raise InputError("minimize", f"{self.minimize!r} is unknown. {hint}")
        require_confidence(self.confidence)
        if self.budget is not None:
            remedy = "A budget is money to spend, 0 or more. Leave it out for no limit."
            require("budget", as_leaf("budget", self.budget), lambda x: x >= 0, remedy)
        require_count("seed", self.seed, 0, 2**32)
        if self.paths is not None:
            require_count("paths", self.paths, 1000, MAX_PATHS)
        if (needed := self._fewest_paths) > (paths := _power_of_two(self.paths or MAX_PATHS)):
            remedy = f"Take {needed:,} paths, or a" if needed <= MAX_PATHS else "Take a"
            raise InputError(
                "confidence",
                f"at {self.confidence:g}, fewer than {_FEWEST_IN_TAIL} of {paths:,} paths lie in "
                f"the tail. {remedy} lower confidence.",
            )

    @property
    def _fewest_paths(self) -> int:
        return _power_of_two(_FEWEST_IN_TAIL / (1 - self.confidence))

    def paths_for(self, simulator: Simulator) -> int:
        paths = _power_of_two(self.paths or max(simulator.affordable_paths, self._fewest_paths))
        if paths * (width := simulator.width) > _MOST_NUMBERS:
            raise InputError(
                "paths",
                f"{paths:,} are too many for so many legs, which allow {_MOST_NUMBERS // width:,}. "
                "Take fewer paths, fewer proxies or a lower confidence.",
            )
        return paths


def _power_of_two(count: float) -> int:
    """The first from `count` on. Sobol points are evenly spread only in such numbers."""
    return 2 ** math.ceil(math.log2(count))
