"""Errors for fields that are not declared. Most are another engine's syntax, or a slip."""

import re

from searchnode.base.spelling import likeliest, listed
from searchnode.errors import QueryError
from searchnode.index.schema.fields import KEYWORD, Field

LONGEST_READ = 200
DIRECTION = re.compile(r"\+?(.*?)(?:[:. ]+(?:asc|desc)(?:ending)?)?", re.IGNORECASE | re.DOTALL)
NEGATION = re.compile(r"\(*(?:[-!]|NOT\s+)\s*([^:=<>]+)[:=<>]|([^:=<>!]+?)\s*(?:!=|<>)")
COMPARISON = re.compile(r"\+?([^:=<>]*?)\s*:?\s*(<=?|>=?|==?)\s*(.+)", re.DOTALL)
BETWEEN = re.compile(r"[\[{(]?\s*(\S+?)\s*(?: TO |,|(?<=\d)-)\s*(\S+?)\s*[\]})]?", re.IGNORECASE)
SCORE = ("_score", "score", "relevance")


def for_field(name: str, fields: dict[str, Field], parameter: str) -> QueryError:
    name = _readable(name)
    bare = match[1] if parameter == "sort" and (match := DIRECTION.fullmatch(name)) else name
    if parameter == "sort" and bare.lower() in SCORE and bare not in fields:
        return _error("Hits are in order of score unless sort names a field. Leave sort out.")
    if bare == name:
        return _error(_undeclared(name, fields))
    message = f"Write sort={bare} to ascend, and sort=-{bare} to descend."
    return _error(message if bare in fields else f"{message} {_undeclared(bare, fields)}")


def for_filter(text: str, fields: dict[str, Field]) -> QueryError:
    code = "undeclared_field" if ":" in text else "bad_parameter"
    text = _readable(text)
    problem = f"The filter {text[:80]!r} is not field:value or field:low..high."
    if negation := NEGATION.match(text):
        name = (negation[1] or negation[2]).strip()
        advice = f"A filter cannot exclude. Filter for what you want, as in {name}:value"
        return QueryError(f"{problem} {advice}, or exclude a word with -word in q.", code)
    if (comparison := COMPARISON.fullmatch(text)) and comparison[1] in fields:
        name, sign, value = comparison.groups()
        if "=" in sign[0] or fields[name].kind != KEYWORD:
            return QueryError(problem + for_range(name, sign + value), code)
    if text.lstrip().startswith("("):
        return QueryError(f"{problem} It takes no brackets; give each filter by itself.", code)
    name, colon, _ = text.partition(":")
    return _error(_undeclared(name, fields)) if colon else QueryError(problem)


def for_range(name: str, value: str) -> str:
    """How to write a comparison or a range, after a space; or nothing."""
    value = _readable(value).strip()
    if (comparison := COMPARISON.fullmatch(value)) and not comparison[1]:
        sign, bound = comparison[2][0], comparison[3].strip("\"'")
        written = {"=": bound, ">": f"{bound}..", "<": f"..{bound}"}[sign]
    elif (between := BETWEEN.fullmatch(value)) and (" " in value or value.count("-") < 2):
        if "," in value and value[0] not in "[{(":
            return " Write a number with a decimal point, and no commas."
        written = f"{between[1].strip('*')}..{between[2].strip('*')}"
    else:
        return ""
    return f" Write {name}:{written}" + ("; a range includes its ends." if ".." in written else ".")


def _undeclared(name: str, fields: dict[str, Field]) -> str:
    name = name[:40]
    problem = f"The field {name!r} is not declared (those that are: {listed(fields, 20)})."
    if likely := likeliest(name, fields):
        return f"{problem} Did you mean {likely!r}?"
    flag = name if name and not name.startswith("-") and "," not in name else "NAME"
    return f"{problem} Create the index with --keyword {flag}, --number {flag} or --date {flag}."


def _readable(text: str) -> str:
    return text[:LONGEST_READ].encode(errors="replace").decode()


def _error(message: str) -> QueryError:
    return QueryError(message, "undeclared_field")
