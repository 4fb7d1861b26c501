"""Print the JSON Schema of a spec, which gives editors completion and checks."""

import argparse
import json

EXAMPLES = """\
  resilspec schema > resilspec.schema.json
then start a spec with the line
  # yaml-language-server: $schema=resilspec.schema.json"""


def configure(parser: argparse.ArgumentParser) -> None:
    """It takes no arguments."""


def schema_text() -> str:
    from resilspec.compiler.schema.editors import spec_schema

    return json.dumps(spec_schema(), indent=1) + "\n"


def execute(options: argparse.Namespace) -> int:
    print(schema_text(), end="")
    return 0
