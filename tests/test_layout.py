"""The package's shape: imports run one way, folders stay small, and a name has one class."""

import ast
import collections
import graphlib

from deals import ROOT

PACKAGE = ROOT / "jaxhedge"
TREES = {path.relative_to(PACKAGE): ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")}
# Two methods reach forward when they are called: printing a result, and `Deal.at`.
WAYS_BACK = {("shown", "display"), ("model", "past")}


def test_no_imports_between_packages_run_in_a_circle():
    needs = collections.defaultdict(set)
    for path, tree in TREES.items():
        own = path.parts[0].removesuffix(".py")
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("jaxhedge."):
                other = node.module.split(".")[1]
                is_way_back = (own, other) in WAYS_BACK and node not in tree.body
                needs[own] |= set() if other == own or is_way_back else {other}
    order = list(graphlib.TopologicalSorter(needs).static_order())
    assert order.index("numerics") < order.index("model") < order.index("pricing")


def test_no_folder_holds_over_twenty_modules():
    assert max(collections.Counter(path.parent for path in TREES).values()) <= 20


def test_no_two_classes_share_a_name():
    names = collections.Counter(
        node.name for tree in TREES.values() for node in tree.body if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_tests_mirror_the_package():
    folders = {x.parent.relative_to(ROOT / "tests") for x in (ROOT / "tests").rglob("test_*.py")}
    assert folders <= {path.parent for path in TREES}
