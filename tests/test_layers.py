"""Imports point one way, and no modules import each other in a circle."""

import ast
import graphlib
from pathlib import Path

import sktime_cpd

ROOT = Path(sktime_cpd.__file__).parent
#: From the bottom up. A part may import itself and the parts on earlier lines.
LAYERS = [
    ["_typing", "_exports"],
    ["_jit", "_params", "_persistence"],
    ["_stats"],
    ["_neural", "calibration"],
    ["base"],
    ["_baseline", "preprocessing"],
    ["_cusum"],
    ["_methods", "search"],
    ["ratio", "compose"],
    ["recipes"],
    ["datasets", "evaluation"],
    ["plotting", "_precompile"],
]
RANK = {part: rank for rank, parts in enumerate(LAYERS) for part in parts}
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(
        ".__init__"
    ): path
    for path in ROOT.rglob("*.py")
    if path != ROOT / "__init__.py"
}


def imports(module):
    """Return the package's modules that one imports, also inside its functions."""
    tree, found = ast.parse(FILES[module].read_text()), set()
    # These only build examples for sktime's checks.
    examples = {
        inner
        for node in ast.walk(tree)
        if getattr(node, "name", "") == "get_test_params"
        for inner in ast.walk(node)
    }
    for node in set(ast.walk(tree)) - examples:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("sktime_cpd"):
            home = node.module.removeprefix("sktime_cpd").lstrip(".")
            for alias in node.names:
                inner = f"{home}.{alias.name}".lstrip(".")
                found.add(inner if inner in FILES else home)
    return found


GRAPH = {module: imports(module) for module in FILES}


def part(module):
    names = module.split(".")
    return tuple(names[:2] if names[0] == "_methods" else names[:1])


def test_imports_point_downwards_and_methods_stand_alone():
    wrong = [
        f"{module} imports {other or 'the root'}"
        for module, others in GRAPH.items()
        for other in others
        if part(other) != part(module)
        and RANK.get(part(other)[0], len(LAYERS)) >= RANK[part(module)[0]]
    ]
    assert not wrong


def test_no_modules_form_a_circle():
    assert set(graphlib.TopologicalSorter(GRAPH).static_order()) >= set(FILES)


def test_the_ratio_estimators_know_nothing_of_detectors():
    waiting = ["_methods.kliep.estimator", "_methods.deepllr.estimator"]
    for module in waiting:
        waiting += GRAPH[module] - set(waiting)
    assert "base" not in {part(module)[0] for module in waiting}
