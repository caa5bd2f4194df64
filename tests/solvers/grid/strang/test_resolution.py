"""The default grid, and the next finer one."""

import growth
import pytest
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
    # As much more on every axis would not even fit in memory, and this does.
    assert jh.Strang(nodes=greatly).for_deal(deal).nodes == greatly
    with pytest.raises(jh.InputError, match="GB"):
        jh.Strang(nodes=[3 * n for n in solver.nodes]).for_deal(deal)
    assert greatly[-1] < 2 * solver.nodes[-1]
