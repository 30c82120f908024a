"""What the solver asks of any kind of model, and a model laid over rows of data."""

from fitq.solver.model.block import Block, Tile
from fitq.solver.model.interface import Columns, Component, Evaluator, Flaw, Model
from fitq.solver.model.summary import DataSummary

__all__ = ["Block", "Columns", "Component", "DataSummary", "Evaluator", "Flaw", "Model", "Tile"]
