"""The next finer grid."""

from deals import example

import jaxhedge as jh


def test_a_basket_gets_its_main_axes_refined_when_all_would_cost_too_much():
    deal = example("basket_put")
    solver = jh.Strang().for_deal(deal)
    slightly, greatly = (solver.refined(deal, {"nodes": excess}).nodes for excess in (0.5, 100))
    assert all(new > old for new, old in zip(slightly, solver.nodes, strict=True))
    assert greatly[0] >= 3 * solver.nodes[0]
    assert greatly[-1] < 2 * solver.nodes[-1]
