"""Makes a plan of a query's text and its extras."""

from collections.abc import Iterable

from searchnode.errors import QueryError
from searchnode.index.fields import KEYWORD, Field, declared_fields
from searchnode.index.snapshot import Snapshot
from searchnode.query.extras import Extras
from searchnode.query.plan import Condition, Operand, Plan, Range, SortOrder
from searchnode.query.syntax import Parsed, Words, parse

MOST_TERMS = 1024


def plan_unless_plain(snapshot: Snapshot, text: str, extras: Extras | None) -> Plan | None:
    """None if the text, read as plain words, means the same."""
    plan = make_plan(snapshot, text, extras or Extras())
    is_plain = plan.required == plan.scored and len(plan.scored) == len(plan.terms)
    is_plain &= not (plan.conditions or plan.ranges or plan.facets or plan.sort)
    is_plain = is_plain and set(snapshot.tokenizer.terms(text)) == set(
        map(bytes.decode, plan.terms)
    )
    return None if is_plain else plan


def make_plan(snapshot: Snapshot, text: str, extras: Extras) -> Plan:
    fields = declared_fields(snapshot.catalog.schema)
    parsed = parse(text, snapshot.tokenizer.terms)
    _check(parsed, snapshot)
    groups = _as_one_group(parsed.groups) if extras.mode == "any" else parsed.groups
    groups = [list(dict.fromkeys(group)) for group in groups]
    keywords, ranges = _filters(extras.filters, fields)
    scored = _terms(words for group in groups for words in group)
    required = _terms(group[0] for group in groups if len(group) == 1)

    # A filter leads only where it need not replace the disjunction, which prunes.
    if required or not scored:
        required |= keywords
    groups += [[Words((keyword,), False)] for keyword in keywords]
    if not (scored or extras.filters):
        required = {""}  # No segment has it: without words or filters, nothing matches.

    terms = sorted(scored | required | keywords | _terms(parsed.excluded))
    places = {term: place for place, term in enumerate(terms)}

    def condition(excludes: bool, group: list[Words]) -> Condition:
        operands = (Operand(tuple(places[t] for t in w.terms), w.is_phrase) for w in group)
        return Condition(excludes, tuple(sorted(operands)))

    conditions = {
        condition(False, g) for g in groups if not _goes_without_saying(g, required, scored)
    }
    conditions |= {condition(True, [words]) for words in parsed.excluded}
    return Plan(
        terms=[term.encode() for term in terms],
        required=sorted(places[term] for term in required),
        scored=sorted(places[term] for term in scored),
        # Phrases last, since they cost the most.
        conditions=sorted(conditions, key=lambda c: (any(o.is_phrase for o in c.operands), c)),
        ranges=sorted(ranges),
        facets=[field_named(name, fields) for name in extras.facets],
        sort=sort_order(extras.sort, fields),
        is_for_merging=extras.is_for_merging,
    )


def sort_order(names: Iterable[str], fields: dict[str, Field]) -> SortOrder:
    return [(field_named(name.removeprefix("-"), fields), name.startswith("-")) for name in names]


def _check(parsed: Parsed, snapshot: Snapshot) -> None:
    everything = [*parsed.excluded, *(words for group in parsed.groups for words in group)]
    count = sum(len(words.terms) for words in set(everything))
    if count > MOST_TERMS:
        raise QueryError(
            f"The query has {count} terms; the limit is {MOST_TERMS}.", "too_many_terms"
        )
    if not snapshot.catalog.schema.positions and any(words.is_phrase for words in everything):
        raise QueryError(
            "This index has no positions, so it cannot find a phrase. Leave out the quotes, or "
            "index anew without --no-positions.",
            "no_positions",
        )


def _terms(some: Iterable[Words]) -> set[str]:
    return {term for words in some for term in words.terms}


def _as_one_group(groups: list[list[Words]]) -> list[list[Words]]:
    members = [words for group in groups for words in group]
    phrases = [words for words in members if words.is_phrase]
    singles = _terms(words for words in members if not words.is_phrase)
    return [phrases + [Words((term,), False) for term in singles]] if members else []


def _goes_without_saying(group: list[Words], required: set[str], scored: set[str]) -> bool:
    """Every candidate has all the required terms; if there are none, one of the scored."""
    if required:
        return any(not words.is_phrase and required.issuperset(words.terms) for words in group)
    return scored <= {words.terms[0] for words in group if len(words.terms) == 1}


def _filters(filters: Iterable[str], fields: dict[str, Field]) -> tuple[set[str], list[Range]]:
    keywords, ranges = set(), []
    for text in filters:
        # A field's name may hold a colon, and so may a value.
        name = next(
            (name for name in fields if text.startswith(f"{name}:")), text.partition(":")[0]
        )
        if ":" not in text:
            raise QueryError(f"The filter {text[:80]!r} is not field:value or field:low..high.")
        field, value = field_named(name, fields), text[len(name) + 1 :]
        try:
            if field.kind == KEYWORD:
                keywords.add(field.term(value).decode())
            else:
                ranges.append(Range(field, *field.terms_between(value)))
        except ValueError as error:
            raise QueryError(f"In the filter on {name!r}, {error}.") from None
    return keywords, ranges


def field_named(name: str, fields: dict[str, Field]) -> Field:
    if name not in fields:
        shown = name[:40].encode(errors="replace").decode()
        raise QueryError(
            f"The field {shown!r} is not declared (those that are: {', '.join(fields) or 'none'}). "
            f"Create the index with --keyword {shown}, --number {shown} or --date {shown}.",
            "undeclared_field",
        )
    return fields[name]
