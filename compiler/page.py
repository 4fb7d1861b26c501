"""What a page that holds an audit needs of it. This loads without SymPy, as a study's report does."""

import base64
import re
from pathlib import Path

from resilspec.runtime.storage import digest

TEMPLATES = Path(__file__).parent / "audit" / "templates"
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_FONT = base64.b64encode((TEMPLATES / "math.woff2").read_bytes()).decode()
STYLE = (TEMPLATES / "audit.css").read_text(encoding="utf-8").replace("math.woff2)", f"data:font/woff2;base64,{_FONT})")


def capital(text: str) -> str:
    """Returns the text with a capital first letter, unless it starts with a name such as `wall_height`."""
    return (
        text[:1].upper() + text[1:] if re.fullmatch(r"[^\W\d_]+([-'][^\W\d_]+)*[:,]?", text.partition(" ")[0]) else text
    )


def raised(text: str) -> str:
    """Returns the text with whole powers as superscripts."""
    return re.sub(r"(?<=[^\W\d])\^(-?\d+)(?![\d.])", lambda found: found[1].translate(SUPERSCRIPTS), text)


def anchor(id_prefix: str, analysis: str) -> str:
    plain = re.sub(r"[^\w-]", "", f"{id_prefix}-{analysis}", flags=re.ASCII)
    return plain if plain == f"{id_prefix}-{analysis}" else f"{plain}-{digest(id_prefix, analysis)[:8]}"
