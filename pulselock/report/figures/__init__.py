"""The pictures of each kind of result. Only --out imports these, and matplotlib with them.

Each module here registers functions with `pictures_of`, by the type of the result that they draw.
"""

import importlib
import pkgutil

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")
