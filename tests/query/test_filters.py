"""Filters with operators, statistics, ranges and `distinct`."""

import random
from contextlib import suppress

import pytest

from searchnode import IndexWriter, Node
from searchnode.errors import QueryError
from searchnode.node import Hosting
from tests.support.corpora import TINY, random_page
from tests.support.logic import (
    OFF,
    ON,
    SCHEMA,
    TAGS,
    LogicOracle,
    add,
    collated,
    facet,
    in_order,
    passes,
    random_document,
    random_search,
    text_of,
    values_of,
)
from tests.support.oracle import page_of

EDGES = [-2, 0, 7.5, 15]


def random_filter(rng, fields, depth=0):
    """Its text, and whether a document passes it."""
    kind = rng.choice(
        ["value", "value", "exists", "not", "AND", "OR", "OR"][: 7 if depth < 3 else 3]
    )
    if kind in ("value", "exists"):
        field = rng.choice(fields)
        if kind == "exists":
            return f"{field}:*", lambda d: bool(values_of(d, field))
        low = rng.randint(-6, 15)
        value = rng.choice(TAGS) if field == "tags" else f"{low}..{low + 7}"
        text = f'{field}:"{value}"' if rng.random() < 0.5 else f"{field}:{value}"
        return text, lambda d: any(passes(each, field, value) for each in values_of(d, field))
    (text, holds), (other, other_holds) = (random_filter(rng, fields, depth + 1) for _ in range(2))
    if kind == "not":
        return f"{rng.choice(['-', 'NOT '])}{text}", lambda d: not holds(d)
    if kind == "OR":
        return f"({text} OR {other})", lambda d: holds(d) or other_holds(d)
    return f"( {text} {rng.choice(['AND ', ''])}{other} )", lambda d: holds(d) and other_holds(d)


def first_of_each(matches, field):
    firsts = {}
    for source, score in matches:
        group = min(map(collated, values_of(source, field)), default=("none", source["id"], 0))
        firsts.setdefault(group, (source, score))
    return list(firsts.values())


def check(nodes, oracle, rng):
    groups, excluded, _ = random_search(rng)
    excluded = excluded if groups else []
    filters = {
        field: random_filter(rng, [field]) for field in ("tags", "year") if rng.random() < 0.6
    }
    filters = {field: (f"({text} OR {text})", holds) for field, (text, holds) in filters.items()}
    own_filter = rng.random() < 0.5
    if own_filter:
        filters["both"] = random_filter(rng, ["tags", "year"])
    every = oracle.matches(groups, excluded, "all", [], True)

    def matches(but=None):
        held = [holds for field, (_, holds) in filters.items() if own_filter or field != but]
        return [match for match in every if all(holds(match[0]) for holds in held)]

    sort = rng.choice([[], [], ["_score"], ["tags", "_score"], ["_score", "-year"], ["day"]])
    distinct, page = rng.choice([None, "tags", "day"]), random_page(rng)
    hits = in_order(matches(), sort)
    hits = [(d["id"], score) for d, score in (first_of_each(hits, distinct) if distinct else hits)]
    end, sums_up = page["offset"] + page["k"], rng.random() < 0.5
    is_exact = page["count"] or not page["k"] or sums_up or len(hits) <= end
    years = [year for source, _ in matches("year") for year in values_of(source, "year")]
    given = {"filter": [text for text, _ in filters.values()], "own_filter": own_filter}
    if sums_up:
        given |= {"facets": "tags", "stats": "year", "ranges": "year:-2,0,7.5,15"}
    for node in nodes:
        q = text_of(groups, excluded) or "*"
        result = node.search(q, sort=sort, distinct=distinct, **given, **page)
        expected = hits[page["offset"] : end], len(hits) if is_exact else end + 1, is_exact
        assert page_of(result) == expected, (q, given, sort, distinct, page)
        if sums_up:
            assert list(result.facets["tags"].items()) == facet(matches("tags"), "tags")
            ends = {"min": min(years, default=None), "max": max(years, default=None)}
            assert result.stats == {"year": ends | {"sum": sum(years), "count": len(years)}}
            assert result.ranges["year"] == [
                {
                    "from": low,
                    "to": high,
                    "count": sum(low <= y < (99 if high is None else high) for y in years),
                }
                for low, high in zip(EDGES, [*EDGES[1:], None], strict=True)
            ]
        node.do_chores()


def test_with_caches_on_and_off_through_updates(tmp_path):
    rng = random.Random(1)
    documents = [random_document(rng, str(number), 15) for number in range(1900)]
    index = add(tmp_path / "index", documents[:1600], **SCHEMA, **TINY)
    add(index, documents[1600:])
    dead = {document["id"] for document in rng.sample(documents, 150)}
    with IndexWriter(index) as writer:
        assert all(map(writer.delete, dead))
    oracle, hosting = LogicOracle(documents, dead), Hosting(private_folder=tmp_path / "cache")
    with Node(index, **OFF) as plain, Node(index, hosting=hosting, **ON) as cached:
        assert plain.stats()["segments"] == 2
        for _ in range(250):
            check([plain, cached, cached], oracle, random.Random(rng.randrange(200)))


BRANDS = ["Nike", "Puma", "North Face", "L (tall)", "*", "R AND D", '"x"', "a OR brand:b", ":)"]


@pytest.fixture(scope="module")
def node(tmp_path_factory):
    documents = [
        {"id": brand, "brand": brand, "price": place, "day": f"2024-0{place + 1}-01"}
        for place, brand in enumerate(BRANDS)
    ]
    documents += [{"id": "none"}, *({"id": f"n{n}", "many": n} for n in range(101))]
    settings = {"keywords": ["brand", "many"], "numbers": ["price"], "dates": ["day"]}
    with Node(add(tmp_path_factory.mktemp("filters"), documents, **settings)) as node:
        yield node


@pytest.mark.parametrize(
    ("filter", "ids"),
    [
        *((f"brand:{brand}", [brand]) for brand in BRANDS),
        ("brand:Nike OR brand:Puma", ["Nike", "Puma"]),
        ("brand:Nike or brand:Puma", ["Nike", "Puma"]),
        ('brand:"North Face" OR brand:L (tall)', ["North Face", "L (tall)"]),
        ("(brand:North Face)", ["North Face"]),
        ("brand:Nike OR brand:Puma price:2..", ["Nike"]),
        ("(brand:Nike OR brand:Puma) AND price:1..", ["Puma"]),
        ("price:..2 -brand:Puma NOT(brand:Nike)", ["North Face"]),
        ("-price:* -many:*", ["none"]),
        (r'(brand:"\"x\"")', ['"x"']),
        ("brand:Black and Decker (new)", []),
    ],
)
def test_what_people_write(node, filter, ids):
    assert [hit.id for hit in node.search(filter=filter).hits] == ids


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"filter": "brand:Nike OR Puma"}, "At character 15 of the filter, 'Puma': this is not"),
        ({"filter": "brand:Nike OR"}, "At the end of the filter 'brand:Nike OR'"),
        ({"filter": "(brand:Nike OR brand:Puma"}, "At character 1 .* not closed"),
        ({"filter": "brand:Nike)"}, r"At character 11 of the filter, '\)'"),
        ({"filter": 'brand:"North'}, "At character 7 .* quote is not closed"),
        ({"filter": "brand:(Nike OR Puma)"}, "At character 7 .* as in brand:a"),
        ({"filter": "brand:Nike OR brnad:Puma"}, "At character 15 .* Did you mean 'brand'"),
        ({"filter": "brand:Nike price:low"}, "At character 18 .* 'low' is not a number"),
        ({"filter": "(" * 33 + "brand:a" + ")" * 33}, "more than 32 deep"),
        ({"filter": " OR ".join(["brand:a"] * 1025)}, "over 1024 conditions"),
        ({"stats": "brand"}, "stats needs a number or a date"),
        ({"ranges": "price"}, "1 to 100 edges"),
        ({"ranges": "price:5,1"}, "must rise"),
        ({"ranges": "price:a"}, "'a' is not a number"),
        ({"distinct": "colour"}, "'colour' is not declared"),
        ({"in_": "brand"}, "'brand' is no text field"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_an_error_points_at_the_place(node, given, message):
    with pytest.raises(QueryError, match=message):
        node.search(**given)


def test_any_text_is_a_filter_or_an_error(node):
    rng, answered = random.Random(2), 0
    pieces = [
        "brand:",
        "price:",
        "day:",
        "Nike",
        "1",
        "..",
        " OR ",
        "AND",
        "NOT ",
        *' ()"\\-*:\ud83d',
    ]
    for _ in range(20_000):
        text = "".join(rng.choices(pieces, k=rng.randint(1, 9)))
        for name in ("filter", "ranges"):
            with suppress(QueryError):
                answered += node.search(k=0, **{name: text}).total_exact
    assert answered > 300


def test_dates_and_a_facet_that_is_cut_off(node):
    result = node.search("", 0, facets="brand,many", stats="day", ranges="day:2024,2024-04")
    assert (result.total, result.truncated_facets) == (111, ["many"])
    assert result.stats == {"day": {"min": "2024-01-01", "max": "2024-09-01", "count": 9}}
    assert [(each["from"], each["count"]) for each in result.ranges["day"]] == [
        ("2024-01-01", 3),
        ("2024-04-01", 6),
    ]
    assert [node.search(q, count=True).total for q in ("", " * ", "?")] == [0, 111, 0]
