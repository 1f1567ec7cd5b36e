"""The public surface, as plain data: `python -m tests.releases.surface NAME` keeps it for test_surface.py."""

import json
import lzma
import sys
from pathlib import Path
from typing import Literal, get_args, get_origin

import typer.main

from app.cli import main
from app.main import create_app
from app.settings import Settings


def choices(annotation):
    return list(get_args(annotation)) if get_origin(annotation) is Literal else []


def commands(command=None, path="siglasso"):
    """By command, each flag or argument with whether it is required, its default and its choices."""
    command = command or typer.main.get_command(main.commands())
    found = {
        path: {
            name: {
                "required": parameter.required,
                "default": parameter.default,
                "choices": choices(parameter.type_descriptor.annotation),
            }
            for place, parameter in enumerate(command.params)
            for name in (
                [*parameter.opts, *parameter.secondary_opts]
                if parameter.param_type_name == "option"
                else [f"argument {place + 1}"]
            )
        }
    }
    for name, below in getattr(command, "commands", {}).items():
        found |= commands(below, f"{path} {name}")
    return found


def surface():
    parts = {"openapi": create_app().openapi(), "commands": commands(), "settings": Settings.model_json_schema()}
    return json.loads(json.dumps(parts, default=str))


if __name__ == "__main__":
    (folder := Path(__file__).parent / sys.argv[1]).mkdir()
    for name, part in surface().items():
        text = json.dumps(part, indent=1, ensure_ascii=False)
        (folder / f"{name}.json.xz").write_bytes(lzma.compress(text.encode()))
