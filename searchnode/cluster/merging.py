"""Makes one result of the shards' rankings."""

from collections import Counter
from typing import Any

from searchnode.cluster.messages import Ranking
from searchnode.index.schema.fields import Field
from searchnode.native.search.collectors import commonest, in_order
from searchnode.query.options import field_named, options_of, sort_order
from searchnode.request import Search
from searchnode.results import Result


def merge(
    search: Search, rankings: dict[int, Ranking], fields: dict[str, Field]
) -> tuple[Result, list[int]]:
    """The page without its documents, and the shard of each hit.

    Ties go by shard, and within one as that has them. It is one fixed order, so paging is stable.
    """
    options, end = options_of(search), search.offset + search.k
    sort, facets = options.get("sort"), options.get("facets")
    hits = [(hit, shard) for shard in sorted(rankings) for hit in rankings[shard].hits]
    if sort:
        values = [row for shard in sorted(rankings) for row in rankings[shard].sort_values]
        places = in_order(dict(enumerate(values)), sort_order(sort, fields))
        hits = [hits[place] for place in places]
    else:
        hits.sort(key=lambda each: -each[0].score)
    page = hits[search.offset : end]

    total = sum(ranking.total for ranking in rankings.values())
    is_exact = bool(search.count or facets or not search.k or total <= end)
    result = Result([hit for hit, _ in page], total if is_exact else end + 1, is_exact, 0)
    if facets:
        result.facets = {
            name: _facet(field_named(name, fields, "facets"), rankings) for name in facets
        }
    if search.explain:
        result.explain = _explanation(rankings)
    if any(ranking.partial for ranking in rankings.values()):
        result.partial, result.total_exact = True, False
    return result, [shard for _, shard in page]


def _facet(field: Field, rankings: dict[int, Ranking]) -> dict[str, int]:
    counts: Counter[bytes] = Counter()
    for ranking in rankings.values():
        counts.update({k.encode(): v for k, v in (ranking.facets or {})[field.name].items()})
    return commonest(field, counts)


def _explanation(rankings: dict[int, Ranking]) -> dict[str, Any]:
    by_shard = {shard: ranking.explain or {} for shard, ranking in rankings.items()}
    return {
        "cache": next(filter(None, (each["cache"] for each in by_shard.values())), None),
        "blocks_read": sum(each["blocks_read"] for each in by_shard.values()),
        "postings_decoded": sum(each["postings_decoded"] for each in by_shard.values()),
        "lists": [each | {"shard": n} for n in by_shard for each in by_shard[n]["lists"]],
    }
