"""Messages that name a flag of the command line, reworded for HTTP."""

import re

from searchnode.ingest.source.reading import ReadOptions

FLAG = re.compile(rf"--({'|'.join(('skip_bad', *ReadOptions._fields)).replace('_', '-')})\b")


def for_http(text: str) -> str:
    text = text.replace("--no-quotes", "--quotes=false")
    text = FLAG.sub(lambda flag: f"the parameter {flag[1].replace('-', '_')}", text)
    return text.replace(". the", ". The").encode(errors="replace").decode()
