"""TOML as people type it, with errors that show the line."""

import re
import tomllib
import unicodedata
from typing import Any

from jaxhedge.errors import InputError
from jaxhedge.files.wording import fault

# Text that is left alone, then a word that TOML would need quoted: one with a non-ASCII letter.
_TOKEN = re.compile(
    r"""(?P<kept>\#.*|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*')"""
    r"""|(?P<curly>[“„”][^“”"\n]*[“”]|‘[^‘’\n]*’)"""
    r"""|(?P<space>[^\S\n\t ]|[\u200b\ufeff])"""
    r"""|(?P<minus>[−–](?=[\d.]))"""
    r"""|(?P<word>[^\s=.,\[\]{}"'\#]+)(?=(?P<key>[^\S\n]*[=.\]])?)"""
)

# Strings and comments, which may hold any number of dots and brackets.
_PROSE = re.compile(r"""\#.*|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?""")
_DEEPEST = 16

_HINTS = (
    (r'"[^"]*\\', "Write a path with forward slashes, or in single quotes."),
    (r"=\s*[-+]?[\d.,]+\s*%", "Write a percentage as a fraction: 0.30 for 30%."),
    (r"=\s*[-+]?\d[\d.]*[,' ]\d", "Write numbers with a decimal point and no thousands marks."),
    (r"=\s*[-+]?\.\d|\d\.\s*(#|$)", "Write digits on both sides of the point: 0.5, or 5.0."),
    (r"=\s*\d+[/.-]\d+[/.-]\d+", "Write a date as year-month-day, such as 2027-03-19."),
    (r"=\s*[$€£¥]", "Leave out the currency sign."),
    (r"=\s*(#|$)", "The value is missing."),
    (r"=\s*[^\W\d][^\"']*$", 'Put text in double quotes, as in type = "put".'),
    (r"^\s*[^=\[]+:", "Write key = value, with an equals sign."),
    (r"^\s*\[[^\"]*\w +\w", 'Put a name with spaces in double quotes: [assets."jet fuel"].'),
)


def parse_toml(text: str) -> dict[str, Any]:
    """The document's tables. Names are in Unicode's composed form, however they were typed."""
    text = unicodedata.normalize("NFC", text)
    plain = text if text.isascii() else _TOKEN.sub(_as_toml, text)
    # The parser's time and memory grow as the square of a key's depth.
    for number, line in enumerate(_PROSE.sub("", plain).split("\n"), 1):
        if any(key.count(".") >= _DEEPEST for key in re.split("[=,]", line)):
            problem = f"a key is too deep. Join at most {_DEEPEST} names with dots."
            raise InputError(f"line {number}", problem)
    try:
        return tomllib.loads(plain)
    except tomllib.TOMLDecodeError as error:
        raise _explain(text, str(error)) from None
    except (RecursionError, ValueError):
        raise fault("this is not valid TOML: a value is too long or too deep.") from None


def _as_toml(match: re.Match[str]) -> str:
    """Quote names in other scripts, and undo a word processor's quotes, spaces and dashes."""
    if match["curly"]:
        return f'"{match["curly"][1:-1]}"'
    if match["space"]:
        return " "
    if match["minus"]:
        return "-"
    is_name = match["key"] and not match["word"].isascii()
    return f"'{match['word']}'" if is_name else match[0]


def _explain(text: str, error: str) -> InputError:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", error)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    line, reason = lines[number - 1][:200].strip(), error[: place.start()] if place else error
    if re.search("overwrite|twice|[Dd]uplicate|redefine", reason):
        hint = "The same key or table is given twice. Keep one; repeat [[claim]] with two brackets."
    else:
        hint = next((hint for pattern, hint in _HINTS if re.search(pattern, line)), "")
    shown = "".join(c if c.isprintable() else " " for c in line)
    return InputError(f"line {number}", f"this is not valid TOML ({reason}). {hint}\n  {shown}")
