"""What the review page and the index share. Whatever comes from outside goes through `text`."""

import html
import json
from importlib import resources


def asset(name: str) -> str:
    return resources.files(__package__).joinpath(name).read_text(encoding="utf-8")


def text(value: object) -> str:
    """Safe in an element or a quoted attribute, and in UTF-8 even if a file name was not."""
    return html.escape("".join(char if char.isprintable() or char.isspace() else "�" for char in str(value)))


def script_json(value: object) -> str:
    """JSON that cannot end the script element that holds it."""
    return json.dumps(value, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
