"""Plans made by hand."""

from searchnode.cache.static.plan import FORMAT, CachePlan, Section, Sections

AMPLE = 1 << 24


def plan_of(size=AMPLE, is_raw=False, dynamic=0, projections=(), **items):
    return CachePlan(
        format=FORMAT,
        strategy="by hand",
        result_cache=dynamic,
        block_cache=dynamic,
        is_raw=is_raw,
        planned=Sections(**{level: Section(size, list(each)) for level, each in items.items()}),
        projections=list(projections),
    )
