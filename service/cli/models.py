"""`fitq models`: the catalogue, or one of its models in full."""

import json
import re
from collections import defaultdict
from typing import Any

import click

from fitq.reports.text import hanging
from fitq.service.cli.terminal import BadInput, show

_LONGEST_FORMULA = 64


@click.command()
@click.argument("name", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, as GET /v1/models gives it.")
def models(name: str | None, as_json: bool) -> None:
    """List the catalogue of models, or describe the one called NAME."""
    from fitq.solver.catalogue import describe_catalogue
    from fitq.solver.naming import quoted, suggest

    catalogue = {entry["name"]: entry for entry in describe_catalogue()}
    if name is not None and name not in catalogue:
        advice = suggest(name, catalogue) or "`fitq models` lists them all."
        raise BadInput(f"There is no model called {quoted(name)}. {advice}")
    if as_json:
        document = catalogue[name] if name else {"items": list(catalogue.values())}
        click.echo(json.dumps(document, indent=2))
    else:
        show("\n".join(_entry(catalogue[name]) if name else _listing(catalogue)))


def _listing(catalogue: dict[str, dict[str, Any]]) -> list[str]:
    width = max(map(len, catalogue))
    families = defaultdict(list)
    for name, entry in catalogue.items():
        families[entry["family"]].append(hanging(f"  {name:{width}}  ", _summary(entry)))
    lines = []
    for family, entries in families.items():
        lines += [click.style(family.replace("_", "-").capitalize(), bold=True), *entries, ""]
    return [*lines, "`fitq models NAME` describes one."]


def _summary(entry: dict[str, Any]) -> str:
    """Describe a model by its formula if that is short, and else by a sentence."""
    size = f"  (--{entry['size']['option']})" if entry["size"] else ""
    if len(entry["expression"]) <= _LONGEST_FORMULA:
        return f"{entry['expression']}{size}"
    return re.split(r"(?<=[a-z)])[.:;](?: |$)", entry["description"])[0] + size


def _entry(entry: dict[str, Any]) -> list[str]:
    lines = [
        click.style(entry["name"], bold=True),
        hanging("  ", entry["description"]),
        "",
        hanging("  y = ", entry["expression"]),
    ]
    if size := entry["size"]:
        sizes = "Shown with --{option} {default}; it can be from {minimum} to {maximum}."
        lines += ["", hanging("  ", sizes.format_map(size))]
    sections = {
        "Parameters": {each["name"]: each["description"] for each in entry["parameters"]},
        "Also reported": {each["name"]: each["description"] for each in entry["derived"]},
    }
    width = max(len(name) for section in sections.values() for name in section)
    for heading, section in sections.items():
        if section:
            lines += ["", click.style(heading, bold=True)]
            lines += [hanging(f"  {name:{width}}  ", about) for name, about in section.items()]
    return lines
