"""The classes of the product that implement an interface."""

import inspect
import pkgutil
from importlib import import_module

from fitq import solver


def implementations(interface):
    for module in pkgutil.walk_packages(solver.__path__, f"{solver.__name__}."):
        import_module(module.name)
    found, pending = set(), [interface]
    while pending:
        children = pending.pop().__subclasses__()
        pending += children
        found |= {each for each in children if not each.__module__.startswith("tests.")}
    return {each for each in found if not inspect.isabstract(each)}
