"""What the linters cannot check: circles through a package's own file, and help that is whole."""

import re
from graphlib import TopologicalSorter

import pytest

import krigbench as kb
from krigbench.plugin import registry

# These offer what lies below them, and import it only when it is used.
FRONTS = [
    ("krigbench.plugin", "krigbench.for_plugins"),
    ("krigbench.bench.sweeping", "krigbench.report"),
    ("krigbench.analysis.calibration.calibration", "krigbench.report"),
    ("krigbench.models.model", ("krigbench.report", "krigbench.analysis")),
    ("krigbench.models.model", ("krigbench.models.export", "krigbench.models.fitting")),
]


def test_no_module_imports_itself_by_way_of_others():
    """lint-imports compares a package's children, and so passes over its `__init__.py`."""
    grimp = pytest.importorskip("grimp")
    packages = ("krigbench", "krigbench_plugins", "krigbench_experiments")
    graph = grimp.build_graph(*packages, cache_dir=None)
    for front, module in FRONTS:
        for late in graph.find_modules_directly_imported_by(front):
            if late.startswith(module):
                graph.remove_import(importer=front, imported=late)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    order = list(TopologicalSorter(imports).static_order())  # which raises on a circle
    assert order.index("krigbench.gp.solvers.solver") < order.index("krigbench")


@pytest.mark.parametrize("name", ["ok", "uk", "sk", "lk", "ulk", "blind", "intrinsic", "auto"])
def test_the_help_of_fit_has_a_line_for_each_option(name):
    explained = set(re.findall(r"^ *(\w+)  +\S", kb.fit.__doc__, re.MULTILINE))
    assert set(registry.find("predictor", name).options) <= explained
