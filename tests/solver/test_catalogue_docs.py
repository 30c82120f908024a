"""docs/models.md says what the catalogue holds."""

import re
from pathlib import Path

import pytest

from fitq.solver.catalogue import CATALOGUE, describe_catalogue
from fitq.solver.catalogue.definition import Series

PAGE = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
ITEMS = describe_catalogue()
MODEL_ROW = re.compile(r"^\| `\w+\(x.*$", re.MULTILINE)


def row_of(item):
    arguments = [*item["variables"], *(each["name"] for each in item["parameters"])]
    derived = ", ".join(f"`{each['name']}`" for each in item["derived"])
    return f"| `{item['name']}({', '.join(arguments)})` | `{item['expression']}` | {derived} |"


def test_the_tables_list_the_catalogue():
    assert MODEL_ROW.findall(PAGE) == [row_of(item) for item in ITEMS]
    assert f"has {len(ITEMS)} named models" in PAGE


def test_the_sizes_are_stated():
    for each in (entry for entry in CATALOGUE.values() if isinstance(entry, Series)):
        sizes = f"{each.default} | {each.minimum} to {each.maximum}"
        compared = ", ".join(map(str, each.compared)) or "none"
        assert f"| `{each.name}` | `{each.option}` | {sizes} | {compared} |" in PAGE


@pytest.mark.parametrize("family", sorted({item["family"] for item in ITEMS}))
def test_every_parameter_is_explained_under_its_family(family):
    section = PAGE.split(f"\n## {family.capitalize().replace('_', '-')}\n")[1].split("\n## ")[0]
    explained = set(re.findall(r"`([A-Za-z_]+?)\d*`", MODEL_ROW.sub("", section)))
    members = [item for item in ITEMS if item["family"] == family]
    used = {each["name"].rstrip("0123456789") for item in members for each in item["parameters"]}
    assert used <= explained
