"""Words for JSON that cannot be read."""

import re

# JavaScript writes one where a string was cut inside an emoji.
FIRST_HALF_AT_THE_END = re.compile(rb'\\u[dD][89abAB]\w\w[^"\\]*"')
# Python writes these unless it is told not to.
NO_NUMBER = re.compile(rb"NaN|nan|-?Infinity|-?inf")
PLACE = re.compile(r"\(byte (\d+)\)")


def why_malformed(error: Exception, json: bytes) -> str:
    """msgspec's cause, unless we know a plainer one."""
    cause = str(error).removeprefix("JSON is malformed: ")
    if "truncated" in cause and FIRST_HALF_AT_THE_END.search(json[-11:]):
        return "a string ends with half of a surrogate pair"
    if place := PLACE.search(cause):
        at = int(place[1])
        word = NO_NUMBER.search(json, max(at - 4, 0), at + 9)
        if word and word.start() <= at <= word.end():
            return f"JSON has no {word[0].decode()} {place[0]}; write null for a missing number"
        if json.startswith((b"//", b"/*", b"#", b"```"), at):
            return f"JSON has no comments or code fences {place[0]}"
        if json.startswith(b"'", at):
            return f"JSON has only double quotes {place[0]}"
    return cause
