"""Words for JSON that cannot be read."""

import re

# JavaScript writes one where a string was cut inside an emoji.
FIRST_HALF_AT_THE_END = re.compile(rb'\\u[dD][89abAB]\w\w[^"\\]*"')


def why_malformed(error: Exception, json: bytes) -> str:
    """msgspec's cause, but that it takes half a surrogate pair near the end for a cut-off text."""
    cause = str(error).removeprefix("JSON is malformed: ")
    if "truncated" in cause and FIRST_HALF_AT_THE_END.search(json[-11:]):
        return "a string ends with half of a surrogate pair"
    return cause
