"""Makes one result of the shards' rankings."""

from typing import Any

from searchnode.cluster.messages import Ranking
from searchnode.native.search.sorting import in_order
from searchnode.query.options import Options
from searchnode.query.summaries import is_settled
from searchnode.request import Search
from searchnode.results import Result


def merge(
    search: Search, options: Options, rankings: dict[int, Ranking]
) -> tuple[Result, list[int]]:
    """The page without its documents, and the shard of each hit.

    Ties go by shard, and within one as that has them. It is one fixed order, so paging is stable.
    """
    end = search.offset + search.k
    rankings = dict(sorted(rankings.items()))
    hits = [(hit, shard) for shard, ranking in rankings.items() for hit in ranking.hits]
    if options.sort:
        values = [row for ranking in rankings.values() for row in ranking.sort_values]
        hits = [hits[place] for place in in_order(dict(enumerate(values)), options.sort)]
    else:
        hits.sort(key=lambda each: -each[0].score)
    page = hits[search.offset : end]

    total = sum(ranking.total for ranking in rankings.values())
    if options.distinct:
        groups = [term for each in rankings.values() for term in (each.facets or {})[""]]
        # A shard that has more than the page holds does not count them all.
        total = max(
            total - len(groups) + len(set(groups)), *(r.total for r in rankings.values()), 0
        )
    is_exact = bool(search.count or options.summaries or not search.k or total <= end)
    result = Result([hit for hit, _ in page], total if is_exact else end + 1, is_exact, 0)
    result.missing_words = max((each.missing_words for each in rankings.values()), default=0)
    if options.summaries:
        for name, value in options.summaries.merged(rankings.values()).items():
            setattr(result, name, value)
    if search.explain:
        result.explain = _explanation(rankings)
    if any(ranking.partial for ranking in rankings.values()):
        result.partial, result.total_exact = True, False
    return result, [shard for _, shard in page]


def has_settled_facets(rankings: dict[int, Ranking]) -> bool:
    facets = [each.facets or {} for each in rankings.values()]
    return all(is_settled([each[name] for each in facets]) for name in facets[0] if name)


def _explanation(rankings: dict[int, Ranking]) -> dict[str, Any]:
    by_shard = {shard: ranking.explain or {} for shard, ranking in rankings.items()}
    return {
        "cache": next(filter(None, (each["cache"] for each in by_shard.values())), None),
        "blocks_read": sum(each["blocks_read"] for each in by_shard.values()),
        "postings_decoded": sum(each["postings_decoded"] for each in by_shard.values()),
        "lists": [each | {"shard": n} for n in by_shard for each in by_shard[n]["lists"]],
    }
