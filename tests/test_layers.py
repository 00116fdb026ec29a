import ast
import graphlib
import re
from collections import defaultdict

import pytest

from helpers import ROOT

PACKAGE = ROOT / "ssm_epi"
LAYERS = [
    "_typing", "errors", "options", "disk", "methods", "parallel", "optimise", "kernels",
    "data", "datasets", "compiler", "models", "simulation", "likelihoods", "results", "checks",
    "regressions", "fitting", "estimators", "uncertainty", "prediction", "studies", "cli",
    "__main__",
]  # fmt: skip
VIEWS = {
    ("results", "fit"): ("display", "storage"),
    ("results", "grouped_fit"): ("display",),
    ("models", "model"): ("notation",),
}
OF_LIBRARIES = {"_replace", "_asdict", "_fields", "_exit", "_cache"}  # tuples, os and numba
MODULES = {
    path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
    if path.stem != "__init__"
}


def imported(module, tree):
    """Every module of the package that one imports, in functions and for typing too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            found = [base, *((*base, each.name) for each in node.names)]
            yield from (each for each in found if each in MODULES)


def is_view(source, target):
    return len(target) > 1 and target[1] in VIEWS.get(source, ())


IMPORTS = {(x, target) for x, tree in MODULES.items() for target in imported(x, tree)}


def circle(imports):
    """Return a circle among the files and folders of any one folder, or None."""
    graph = defaultdict(set)
    for source, target in imports:
        depth = next(i for i, (a, b) in enumerate(zip(source, target, strict=False), 1) if a != b)
        graph["/".join(source[:depth])].add("/".join(target[:depth]))
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return None


def test_imports_point_down_the_layers():
    assert [(a, b) for a, b in IMPORTS if LAYERS.index(b[0]) > LAYERS.index(a[0])] == []


def test_the_only_circles_are_of_fit_and_model_with_their_views():
    assert circle(each for each in IMPORTS if not is_view(*each)) is None


@pytest.mark.parametrize("module", VIEWS, ids="/".join)
def test_each_exception_for_views_closes_a_circle(module):
    found = circle(each for each in IMPORTS if each[0] == module or not is_view(*each))
    assert "/".join(module) in found


def test_no_module_goes_round_the_layers_by_the_public_names():
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom) and module[0] != "cli":
                assert "ssm_epi" not in ast.unparse(node), module


def test_a_folder_can_be_taken_in_at_a_glance():
    folders = defaultdict(set)
    for module in MODULES:
        folders[module[:-1]].add(module[-1])
    assert {folder: len(files) for folder, files in folders.items() if len(files) > 15} == {}


def private_names_read_from_outside(tree):
    """The private attributes that a module reads of other objects, and does not itself define."""
    nodes = list(ast.walk(tree))
    own = {x.name for x in nodes if isinstance(x, ast.FunctionDef)}
    own |= {ast.unparse(x.target) for x in nodes if isinstance(x, ast.AnnAssign)}
    read = {
        x.attr
        for x in nodes
        if isinstance(x, ast.Attribute) and ast.unparse(x.value) not in ("self", "super()")
    }
    read |= {x.name for each in nodes if isinstance(each, ast.ImportFrom) for x in each.names}
    return {x for x in read if re.match("_[a-zA-Z]", x)} - own - OF_LIBRARIES


def test_no_module_reads_the_private_names_of_another():
    assert private_names_read_from_outside(ast.parse("model._dynamics")) == {"_dynamics"}
    found = {module: private_names_read_from_outside(tree) for module, tree in MODULES.items()}
    assert {module: names for module, names in found.items() if names} == {}
