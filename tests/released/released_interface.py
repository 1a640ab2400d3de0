"""List the public interface of the package. As a program, print it as JSON."""

import inspect
import json
from importlib import import_module

import yaml
from gnuradio import polarlattice as pl
from gnuradio.polarlattice.cli import main, places

DOCUMENTED_PATHS = (
    "modem.header.header_code",
    "construction.channels.partition_channel",
    "construction.greedy.bit_channels",
    "construction.merging.bit_channels",
)


def arguments(thing):
    """As they are written in a definition, with * before those that go by keyword only."""
    try:
        parameters = inspect.signature(thing).parameters.values()
    except (TypeError, ValueError):  # a property or a constant
        return None
    return [
        "*" * (each.kind is each.KEYWORD_ONLY)
        + each.name
        + ("" if each.default is each.empty else f"={each.default!r}")
        for each in parameters
        if each.name != "self" and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]


def find(path):
    thing = pl
    for name in path.split("."):
        if inspect.ismodule(thing) and not hasattr(thing, name):
            import_module(f"{thing.__name__}.{name}")
        thing = getattr(thing, name)
    return thing


def python_names():
    paths = [*pl._HOMES, *DOCUMENTED_PATHS]
    for package in "theory", "modem", "simulation":
        paths += [f"{package}.{name}" for name in find(package).__all__]
    scheduler_calls = "convert", "convert_into", "forecast", "general_work", "on_start", "on_stop"
    for path in [path for path in paths if inspect.isclass(find(path))]:
        members = [name for name in vars(find(path)) if name[0] != "_"]
        paths += [f"{path}.{name}" for name in members if name not in scheduler_calls]
    return {path: arguments(find(path)) for path in paths}


def commands():
    """Each command's flags with their choices, and the number of its positional arguments."""
    parsers = main.build_parser()._subparsers._group_actions[0].choices
    return {
        name: {
            "positional": sum(not action.option_strings for action in parser._actions),
            "flags": {
                flag: list(map(str, action.choices)) if action.choices else None
                for action in parser._actions
                for flag in action.option_strings
            },
        }
        for name, parser in parsers.items()
    }


def grc_blocks():
    definitions = [yaml.safe_load(p.read_text()) for p in places.block_definitions().glob("*.yml")]
    return {
        block["id"]: {
            "parameters": {
                each["id"]: {"default": str(each.get("default")), "options": each.get("options")}
                for each in block.get("parameters", [])
            },
            **{
                side: [port.get("id", port["domain"]) for port in block.get(side, [])]
                for side in ("inputs", "outputs")
            },
        }
        for block in definitions
    }


if __name__ == "__main__":
    parts = {"python": python_names(), "commands": commands(), "grc": grc_blocks()}
    lines = [
        f' "{part}": {{\n'
        + ",\n".join(f'  "{key}": {json.dumps(value)}' for key, value in sorted(entries.items()))
        + "\n }"
        for part, entries in parts.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
