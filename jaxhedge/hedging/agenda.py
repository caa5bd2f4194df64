"""Which positions a side's price needs, and in what order. Both drivers work through this list.

A price is a difference of values: with the claim, without it, and of the book alone. Without the
bet, the belief comes first. Each step hands one `Task` to the caller's `settle`, from one place, so
a traced program holds one search however many positions there are.
"""

import enum
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxhedge.errors import Status
from jaxhedge.hedging.belief import Belief, pure_bet
from jaxhedge.hedging.objective import Objective
from jaxhedge.hedging.quotes import Vector
from jaxhedge.hedging.solution import Parts, Solution
from jaxhedge.hedging.solve import Stage, Task
from jaxhedge.numerics.drivers import select
from jaxhedge.problem.tails import CUTOFF
from jaxhedge.solvers.base import Bounds

Settle = Callable[[Objective, Task], Solution]


class Item(enum.IntEnum):
    BELIEF = 0
    COMPROMISE = 1
    """A second search for the belief, inside the spreads, where no belief gives the mids."""
    BOOK = 2
    WITHOUT = 3
    CLAIM = 4
    AGAIN = 5
    """A second search without the claim, under the ceiling that the claim's hedge needed."""
    DONE = 6


FOR_BELIEF = Item.BELIEF, Item.COMPROMISE
FOR_BOTH_SIDES = Item.BOOK, Item.WITHOUT
FOR_ONE_SIDE = Item.CLAIM, Item.AGAIN


class Positions(NamedTuple):
    """The positions settled so far. A search starts from its entry, if a like problem left one."""

    belief: Belief | None
    book: Solution
    without: Solution
    claimed: Solution

    @classmethod
    def blank(cls, objective: Objective, *, has_belief: bool) -> "Positions":
        nothing = np.zeros(len(objective.belief))
        has_lots = objective.quotes.lot is not None and objective.searches
        blank = Solution.blank(nothing, has_lots=has_lots and objective.driver.xp is not np)
        return cls(Belief(blank) if has_belief else None, blank, blank, blank)

    def as_starts(self, is_near: Any) -> "Positions":
        """These positions as starts for another problem's searches, used only if it `is_near`."""

        def start(found: Solution) -> Solution:
            status = select(is_near, found.status, np.int32(Status.NOT_CONVERGED))
            return found._replace(status=status, is_searched=np.False_)

        belief = self.belief
        if belief is not None:
            belief = Belief(last := start(belief.solution), belief.is_compromise & _is_ok(last))
        return Positions(belief, *map(start, self[1:]))


class Agenda(NamedTuple):
    objective: Objective
    sign: Any
    given: Vector | None
    """The hedge that the caller gave, or None if the best one is to be sought."""
    has_book: bool
    trades_without: bool = True
    """False if nothing is to be traded without the claim, whatever it would gain."""

    def run(
        self, known: Positions, settle: Settle, among: Sequence[Item] = tuple(Item)
    ) -> Positions:
        """The `known` positions, after settling each item in `among` that the price needs."""
        driver, items = self.objective.driver, [x for x in self.items(known) if x in among]

        def following(done: Any, known: Positions) -> Any:
            item = Item.DONE
            for later in reversed(items):
                is_next = driver.choose(done < later, lambda x=later: self._is_due(x, known), bool)
                item = select(is_next, later, item)
            return item

        def pick(item: Any, of: Callable[[Item], Any], items: Sequence[Item] = items) -> Any:
            if len(items) == 1:
                return of(items[0])
            rest = items[1:]
            return driver.choose(
                item == items[0], lambda: of(items[0]), lambda: pick(item, of, rest)
            )

        def step(last: tuple[Any, Positions]) -> tuple[Any, Positions]:
            item, known = last
            found = settle(*pick(item, lambda x: self._task(x, known)))
            known = pick(item, lambda x: self._recorded(x, known, found))
            return following(item, known), known

        if items == [Item.CLAIM] and known.belief is None and not self.has_book:
            return step((Item.CLAIM, known))[1]
        first = following(-1, known), known
        return driver.while_loop(lambda x: x[0] != Item.DONE, step, first)[1] if items else known

    def items(self, known: Positions) -> list[Item]:
        """The items that a deal of this structure may need, in the order they are settled."""
        has_belief, is_sought = known.belief is not None, self.given is None
        # A belief is such that, with no book, nothing is worth trading.
        seeks_without = is_sought and self.trades_without and (self.has_book or not has_belief)
        may_be_short = not self.objective.problem.legs.is_bounded
        needed = has_belief, has_belief, self.has_book, seeks_without, True
        needed += (is_sought and self.trades_without and may_be_short,)
        return [item for item, is_needed in zip(Item, needed, strict=False) if is_needed]

    def without_claim(self, known: Positions) -> tuple[Solution, Solution]:
        """The best that can be done without the claim, and the value of trading nothing."""
        book = known.book
        if (belief := known.belief) is not None and not self.has_book:
            bet = belief.solution
            cash = pure_bet(self.objective, belief.is_compromise).quotes.premium(bet.alpha)
            book = bet.untraded(bet.alpha, cash)
        elif not self.has_book:
            book = nothing_held(0.0, np.zeros(len(self.objective.belief)))
        without = known.without if Item.WITHOUT in self.items(known) else book
        if belief is None:
            return without, book
        return select(_is_ok(belief.solution), (without, book), (belief.solution,) * 2)

    def parts(self, known: Positions) -> Parts:
        without, book = self.without_claim(known)
        if Item.WITHOUT not in (items := self.items(known)) and Item.AGAIN in items:
            without = select(known.without.is_searched, known.without, without)
        if known.belief is None and not self.has_book and Item.WITHOUT not in items:
            return Parts(known.claimed, without, book)
        claimed = select(_is_ok(without), known.claimed, without._replace(sign=self.sign))
        return Parts(claimed, without, book)

    def _is_due(self, item: Item, known: Positions) -> Any:
        belief: Any = known.belief
        if item in FOR_BELIEF:
            return belief.is_compromise == (item == Item.COMPROMISE)
        if item in FOR_BOTH_SIDES:
            return belief is None or _is_ok(belief.solution)
        without = self.without_claim(known)[0]
        if item == Item.CLAIM:
            return _is_ok(without)
        weights = self.believing(known).weights(0.0, without.alpha)
        is_short = self.objective.scales.growth.short_assets(weights).any()
        return _is_ok(without) & (known.claimed.caution > without.caution) & is_short

    def _task(self, item: Item, known: Positions) -> tuple[Objective, Task]:
        nothing, belief = np.zeros(len(self.objective.belief)), known.belief

        def search(sign: Any, last: Solution, start: Vector, lowest: Any) -> Task:
            start = select(_is_ok(last), last.alpha, start)
            return Task(
                Stage.SEARCH, sign, start, lowest, believed, _is_ok(last), np.False_, np.True_
            )

        believed = CUTOFF if belief is None else belief.solution.cutoff
        if belief is not None and item in FOR_BELIEF:
            task = search(0.0, belief.solution, nothing, CUTOFF)._replace(is_followed=np.False_)
            return pure_bet(self.objective, belief.is_compromise), task
        if item == Item.BOOK:
            task = Task(Stage.TEST, 0.0, nothing, believed=believed)
        elif item == Item.WITHOUT:
            lowest = CUTOFF if belief is None else belief.solution.caution
            task = search(0.0, known.without, nothing, lowest)
        elif self.given is not None:
            task = Task(Stage.TEST, self.sign, self.given, believed=believed)
        elif item == Item.CLAIM:
            without = self.without_claim(known)[0]
            task = search(self.sign, known.claimed, without.alpha, without.caution)
        else:
            task = search(0.0, self.without_claim(known)[0], nothing, known.claimed.caution)
            task = task._replace(is_close=np.False_)
        return self.believing(known), task

    def _recorded(self, item: Item, known: Positions, found: Solution) -> Positions:
        if item == Item.BELIEF:
            objective = self.objective
            # Such a failure may be the grid's and not the quotes', so it calls for a finer grid.
            is_blurred = objective.solver.blurs_strikes(objective.problem)
            is_final = _is_ok(found) | (found.status == Status.NOT_CONVERGED) & is_blurred
            has_spreads = (objective.quotes.half_spread > 0).any()
            return known._replace(belief=Belief(found, ~is_final & has_spreads))
        if item == Item.COMPROMISE:
            return known._replace(belief=Belief(found, np.True_))
        field = {Item.BOOK: "book", Item.CLAIM: "claimed"}.get(item, "without")
        return known._replace(**{field: found})

    def believing(self, known: Positions) -> Objective:
        """The objective under the belief, if there is one."""
        belief = known.belief
        return (
            self.objective
            if belief is None
            else self.objective.replace(belief=belief.solution.alpha)
        )


def nothing_held(sign: float, alpha: Vector) -> Solution:
    """The solution, worth exactly 0, of a position in which no leg has any weight."""
    return Solution(sign, alpha, Status.OK, value=0.0, errors={}, bounds=Bounds(0.0, 0.0, 0.0))


def _is_ok(solution: Solution) -> Any:
    return np.True_ & (solution.status == Status.OK)
