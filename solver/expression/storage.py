"""Graphs as JSON. The names of the operations are part of the stored format."""

from collections.abc import Sequence
from typing import Any

from fitq.solver.expression.graph import NUMBER, Node, node, number, walk


class GraphTable:
    """A flat list of nodes, in which each names its arguments by their places."""

    def __init__(self) -> None:
        self.rows: list[list[Any]] = []
        self._places: dict[Node, int] = {}

    def place(self, root: Node) -> int:
        """Add a graph, and give the place of its root."""
        for each in () if root in self._places else walk([root]):
            if each not in self._places:
                self._places[each] = len(self.rows)
                args = [self._places[arg] for arg in each.args]
                self.rows.append([each.op, args or each.value])
        return self._places[root]


def read_graphs(rows: Sequence[Sequence[Any]]) -> list[Node]:
    """Give the node at each place of a table."""
    nodes: list[Node] = []
    for op, content in rows:
        if isinstance(content, list):
            nodes.append(node(op, *(nodes[place] for place in content)))
        else:
            nodes.append(number(content) if op == NUMBER else node(op, value=content))
    return nodes


def graph_to_json(root: Node) -> list[list[Any]]:
    table = GraphTable()
    table.place(root)
    return table.rows


def graph_from_json(rows: Sequence[Sequence[Any]]) -> Node:
    return read_graphs(rows)[-1]
