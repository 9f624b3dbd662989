"""The examples that end each command's --help. A test runs them, in this order."""

EXAMPLES = {
    "demo": ["demo", "demo --port 8080"],
    "index": [
        "index books books.jsonl --keyword lang --number year --weight title=3",
        "index notes notes/ --language english",
    ],
    "reindex": ["reindex books", "reindex notes --text title --default mode=instant"],
    "search": ["search books 'spice flow'", "search books spice --filter year:1960..1969 --json"],
    "run": ["run books topics.tsv --out books.run"],
    "tune": ["tune books queries.log --memory 256MB --out plan.json"],
    "serve": [
        "serve --data indexes",
        "serve books --workers 2",
        "serve books --plan plan.json --query-log new.log",
    ],
    "size": ["size books queries.log --rate 500 --p99 50 --disk cloud --report size.html"],
    "replay": [
        "replay books queries.log --report replay.html",
        "replay books queries.log --block-cache 5%,20% --block-policy lfu,lru",
    ],
    "load": ["load http://127.0.0.1:8000 queries.log --rate 500 --duration 2"],
    "synthesize": ["synthesize queries.log --out repeating.log"],
    "info": ["info books --json"],
    "export": ["export books", "export books --filter lang:en --fields id,title"],
    "delete": ["delete books a b", "delete books --filter year:1800..1899"],
    "optimize": ["optimize books"],
    "check": ["check books"],
    "backup": ["backup books books-copy", "backup books books-copy --update"],
    "cluster index": [
        "cluster index shards books.jsonl --shards 2",
        "cluster index shards --shards 3",
    ],
    "cluster serve": ["cluster serve shards --replicas 2"],
}


def epilog(command: str) -> str:
    names = [name for name in EXAMPLES if command in (name, name.partition(" ")[0])]
    lines = [f"  searchnode {example}" for name in names for example in EXAMPLES[name]]
    return "\n".join(["\b", "Examples:", *lines])  # The first keeps the rest from being rewrapped.
