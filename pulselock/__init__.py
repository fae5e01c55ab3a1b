"""Which rhythms a small neural circuit locks into, predicted from its cells' phase responses.

``import pulselock as pl`` reaches every public name. Most work needs only these core names:

Cells
    `builtin`, `Model`, `read_model`, `simulate`, `limit_cycle`, `equilibria`
Responses
    `Pulse`, `CellResponse`, `adjoint`, `tabulate`, `read_response`, `estimate_response`
Circuits
    `Circuit`, `Synapse`, `Depression`, `read_circuit`, `lock`, `entrain`
Maps
    `Map`, `FormulaMap`, `pair_map`, `iterate`, `fixed_points`
Parameters
    `sweep`, `branches`, `bifurcation_curve`
Figures
    `plot_activity`, `plot_response`, `plot_locking`
Errors
    `PulselockError`

The other names serve specialised analyses. `testing` has aids for property tests of your own maps.
"""

import functools as _functools
import importlib as _importlib

__version__ = "0.1.0"


@_functools.cache
def _homes() -> dict[str, str]:
    """The module of each public name, from the stub file that editors complete the names from."""
    import ast
    from importlib import resources

    stub = ast.parse(resources.files(__name__).joinpath("__init__.pyi").read_text("utf-8"))
    imports = (node for node in stub.body if isinstance(node, ast.ImportFrom))
    return {alias.name: str(node.module) for node in imports for alias in node.names}


def __getattr__(name: str) -> object:
    # A name is imported on first use, so that importing pulselock loads nothing numerical.
    homes = _homes()
    if name == "__all__":
        # `testing` needs an optional package, which ``from pulselock import *`` must not require.
        return sorted(homes.keys() - {"testing"})
    if name not in homes:
        raise AttributeError(f"module 'pulselock' has no attribute '{name}'", name=name)
    if name == "testing":
        value: object = _importlib.import_module("maps.testing")
    else:
        value = getattr(_import_home(homes[name]), name)
    globals()[name] = value
    return value


def _import_home(module: str) -> object:
    """Import one of our modules, and explain it if a user's file of the same name is in the way."""
    from importlib.util import find_spec
    from pathlib import Path

    for package in ("maps", "neurons"):
        spec = find_spec(package)
        origin = spec.origin if spec else None
        if origin and not Path(origin).with_name("py.typed").exists():
            raise ImportError(
                f"{origin} hides the package '{package}', which is a part of pulselock. Rename it."
            )
    return _importlib.import_module(module)


def __dir__() -> list[str]:
    return sorted(_homes())
