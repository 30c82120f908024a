from fitq.solver.request import Selection

__all__ = ["Selection"]
