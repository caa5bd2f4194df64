"""The default grid, and the next finer one."""

import growth
from deals import example

import jaxhedge as jh


def test_strips_that_are_padded_alike_get_one_grid_and_so_one_program():
    assert len({jh.Strang().for_deal(growth.dates(count)) for count in range(25, 29)}) == 1


def test_a_basket_gets_its_main_axes_refined_when_all_would_cost_too_much():
    deal = example("basket_put")
    solver = jh.Strang().for_deal(deal)
    slightly, greatly = (solver.refined(deal, {"nodes": excess}).nodes for excess in (0.5, 100))
    assert all(new > old for new, old in zip(slightly, solver.nodes, strict=True))
    assert greatly[0] >= 3 * solver.nodes[0]
    assert greatly[-1] < 2 * solver.nodes[-1]
