"""Finds fields by name, with advice where there is none. Mostly that is another engine's syntax."""

import re

from searchnode.base.spelling import likeliest, listed
from searchnode.errors import QueryError
from searchnode.index.schema.fields import KEYWORD, Field
from searchnode.index.schema.texts import TextField

LONGEST_READ = 200
DIRECTION = re.compile(r"\+?(.*?)(?:[:. ]+(?:asc|desc)(?:ending)?)?", re.IGNORECASE | re.DOTALL)
NEGATION = re.compile(r"!\s*([^:=<>]+)[:=<>]|([^:=<>!]+?)\s*(?:!=|<>)")
COMPARISON = re.compile(r"\+?([^:=<>]*?)\s*:?\s*(<=?|>=?|==?)\s*(.+)", re.DOTALL)
BETWEEN = re.compile(r"[\[{(]?\s*(\S+?)\s*(?: TO |,|(?<=\d)-)\s*(\S+?)\s*[\]})]?", re.IGNORECASE)
SCORE = ("_score", "score", "relevance")


def field_named(name: str, fields: dict[str, Field], parameter: str) -> Field:
    if name not in fields:
        raise _for_field(name, fields, parameter)
    return fields[name]


def text_field_named(name: str, texts: dict[str, TextField]) -> TextField:
    if name in texts:
        return texts[name]
    name = _readable(name)[:40]
    problem = f"{name!r} is no text field (those that are: {listed(texts, 20)})."
    if likely := likeliest(name, texts):
        raise _error(f"{problem} Did you mean {likely!r}?")
    raise _error(f"{problem} `searchnode reindex --text NAME` makes one.")


def place_in(filter: str, at: int) -> str:
    if at >= len(filter):
        return f"At the end of the filter {_readable(filter[-60:])!r}"
    return f"At character {at + 1} of the filter, {_readable(filter[at : at + 60])!r}"


def _for_field(name: str, fields: dict[str, Field], parameter: str) -> QueryError:
    name = _readable(name)
    bare = match[1] if parameter == "sort" and (match := DIRECTION.fullmatch(name)) else name
    if parameter == "sort" and bare.lower() in SCORE and bare not in fields:
        return _error("Write sort=_score, which puts the best first.")
    if bare == name:
        return _error(_undeclared(name, fields))
    message = f"Write sort={bare} to ascend, and sort=-{bare} to descend."
    return _error(message if bare in fields else f"{message} {_undeclared(bare, fields)}")


def for_filter(filter: str, at: int, fields: dict[str, Field]) -> QueryError:
    """Where no condition starts."""
    place, text = place_in(filter, at), _readable(filter[at:])
    code = "undeclared_field" if ":" in text else "bad_parameter"
    problem = f"{place}: this is not field:value or field:low..high."
    if negation := NEGATION.match(text):
        name = (negation[1] or negation[2]).strip()
        return QueryError(f"{problem} To exclude, write -{name}:value.", code)
    if (comparison := COMPARISON.fullmatch(text)) and comparison[1] in fields:
        name, sign, value = comparison.groups()
        if "=" in sign[0] or fields[name].kind != KEYWORD:
            return QueryError(problem + for_range(name, sign + value), code)
    name, colon, _ = text.partition(":")
    return _error(f"{place}. {_undeclared(name, fields)}") if colon else QueryError(problem)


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
