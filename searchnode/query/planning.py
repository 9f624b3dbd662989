"""Makes a plan of a query's text and its extras."""

from collections.abc import Callable, Iterable

from searchnode.errors import QueryError
from searchnode.index.schema.fields import KEYWORD, Field
from searchnode.index.snapshot import Snapshot
from searchnode.query import advice
from searchnode.query.extras import Extras
from searchnode.query.plan import Condition, Operand, Plan, Range, SortOrder
from searchnode.query.syntax import Parsed, Words, parse

MAX_TERMS = 1024
NO_EXTRAS = Extras()


def plan_unless_plain(snapshot: Snapshot, text: str, extras: Extras | None) -> Plan | None:
    """None if the text, read as plain words, means the same."""
    plan = make_plan(snapshot, text, extras or NO_EXTRAS)
    if plan.conditions or plan.ranges or plan.facets or plan.sort or plan.required != plan.scored:
        return plan
    words = {term.encode() for term in snapshot.tokenizer.terms(text)}
    return None if len(plan.scored) == len(plan.terms) and words == set(plan.terms) else plan


def make_plan(snapshot: Snapshot, text: str, extras: Extras) -> Plan:
    """This is most of the time of a light query, so what the query lacks is passed over."""
    parsed = parse(text, snapshot.tokenizer.terms)
    _check(parsed, snapshot)
    groups = _as_one_group(parsed.groups) if extras.mode == "any" else parsed.groups
    scored: set[str] = set()
    required: set[str] = set()
    for group in groups:
        for words in group:
            scored.update(words.terms)
        if len(group) == 1 or len(set(group)) == 1:
            required.update(group[0].terms)

    keywords, ranges = _filters(extras.filters, snapshot.declared_fields)
    if keywords:
        groups += [[Words((keyword,), False)] for keyword in keywords]
        # A filter leads only where it need not replace the disjunction, which prunes.
        required |= keywords if required or not scored else set()
    if not scored and (parsed.asks_for_words or not extras.filters):
        required = {""}  # No segment has it. Only a filter lists documents, and only by itself.

    terms = sorted(scored.union(required, keywords, *[words.terms for words in parsed.excluded]))
    place_of = dict(zip(terms, range(len(terms)), strict=True)).__getitem__
    conditions = [
        _condition(False, group, place_of)
        for group in groups
        if not _goes_without_saying(group, required, scored)
    ]
    for words in parsed.excluded:
        conditions.append(_condition(True, [words], place_of))
    if len(conditions) > 1:  # Phrases last, since they cost the most.
        conditions = sorted(
            set(conditions), key=lambda c: (any(o.is_phrase for o in c.operands), c)
        )
    fields = snapshot.declared_fields
    return Plan(
        terms=list(map(str.encode, terms)),
        required=sorted(map(place_of, required)),
        scored=sorted(map(place_of, scored)),
        conditions=conditions,
        ranges=sorted(ranges),
        facets=[field_named(name, fields, "facets") for name in extras.facets]
        if extras.facets
        else [],
        sort=sort_order(extras.sort, fields) if extras.sort else [],
        is_for_merging=extras.is_for_merging,
    )


def _condition(excludes: bool, group: list[Words], place_of: Callable[[str], int]) -> Condition:
    operands = {Operand(tuple(map(place_of, words.terms)), words.is_phrase) for words in group}
    return Condition(excludes, tuple(sorted(operands)))


def sort_order(names: Iterable[str], fields: dict[str, Field]) -> SortOrder:
    return [(field_named(name.removeprefix("-"), fields, "sort"), name[0] == "-") for name in names]


def _check(parsed: Parsed, snapshot: Snapshot) -> None:
    everything = set(parsed.excluded).union(*parsed.groups)
    count = sum([len(words.terms) for words in everything])
    if count > MAX_TERMS:
        raise QueryError(
            f"The query has {count} terms; the limit is {MAX_TERMS}.", "too_many_terms"
        )
    if not snapshot.catalog.schema.positions and any(words.is_phrase for words in everything):
        raise QueryError(
            "This index has no positions, so it cannot find a phrase. Leave out the quotes, or "
            "index anew without --no-positions.",
            "no_positions",
        )


def _as_one_group(groups: list[list[Words]]) -> list[list[Words]]:
    members = []
    for group in groups:
        for words in group:
            is_one = words.is_phrase or len(words.terms) == 1
            members += [words] if is_one else [Words((term,), False) for term in words.terms]
    return [members] if members else []


def _goes_without_saying(group: list[Words], required: set[str], scored: set[str]) -> bool:
    """Every candidate has all the required terms; if there are none, one of the scored."""
    if required:
        return True in [not words.is_phrase and required.issuperset(words.terms) for words in group]
    return scored <= {words.terms[0] for words in group if len(words.terms) == 1}


def _filters(filters: Iterable[str], fields: dict[str, Field]) -> tuple[set[str], list[Range]]:
    keywords, ranges = set(), []
    for text in filters:
        # A field's name may hold a colon, and so may a value.
        name = next(
            (name for name in fields if text.startswith(f"{name}:")), text.partition(":")[0]
        )
        if ":" not in text or name not in fields:
            raise advice.for_filter(text, fields)
        field, value = fields[name], text[len(name) + 1 :]
        try:
            if field.kind == KEYWORD:
                keywords.add(field.term(value).decode())
            else:
                ranges.append(Range(field, *field.terms_between(value)))
        except ValueError as error:
            message = f"In the filter on {name!r}, {error}.{advice.for_range(name, value)}"
            raise QueryError(message) from None
    return keywords, ranges


def field_named(name: str, fields: dict[str, Field], parameter: str) -> Field:
    if name not in fields:
        raise advice.for_field(name, fields, parameter)
    return fields[name]
