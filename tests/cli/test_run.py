import pytest

from searchnode.errors import InputError
from searchnode.ingest.queries.topics import read_topics
from tests.support.corpora import write
from tests.support.processes import run

TOPICS = {
    "tsv": "qid\tquery\r\n51\tfig: plum\r\n\r\n7\tpear\r\n",
    "colons": "51:fig: plum\n7:pear",
    "beir": '{"_id": "51", "text": "fig: plum"}\n{"_id": 7, "text": "pear"}',
    "spaces": "51 fig: plum\n7 pear",
    "csv": 'Topic ID,narrative,query\n51,Not this.,"fig: plum"\n7,Nor this.,pear\n',
    "foreign header": "Nr\tFrage\n51\tfig: plum\n7\tpear",
    "described": "51\tfig: plum\tNot this one\n7\tpear\tNor this one",
    "pandas": ",query\n51,fig: plum\n7,pear",
    "priorities": "51:1:fig: plum\n7:4:pear",
    "by id": '{"51": "fig: plum", "7": "pear"}',
    "bare csv": "51,fig: plum\n7,pear\n",
    "array": '[{"qid": 51, "title": "fig: plum"},\n{"qid": 7, "title": "pear"}]',
    "xml": '<?xml version="1.0"?>\n<topics>\n<topic number="51" type="x"><query>fig&#58; plum'
    "</query><description>Not this.</description></topic>\n"
    "<topic><number>7</number><title><![CDATA[pear]]></title></topic></topics>",
    "indri": "<parameters><query><number>51</number><text>fig: plum</text></query>"
    "<query><number>7</number><text>pear</text></query></parameters>",
    "trec": "<top>\n<num> Number: 051\n<title> Topic: fig:\n plum\n<desc> Not this.\n</top>"
    "<top><num>7</num><title>pear</title></top>",
}


@pytest.mark.parametrize("layout", TOPICS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_topic_layouts(tmp_path, layout, encoding):
    (tmp_path / "topics").write_bytes(TOPICS[layout].encode(encoding))
    assert read_topics(tmp_path / "topics") == {"51": "fig: plum", "7": "pear"}


@pytest.mark.parametrize(
    ("text", "message"), [("1:a\nno id", "line 2"), ("1:a\n1:b", "2 times"), ("", "no topics")]
)
def test_bad_topics(tmp_path, text, message):
    (tmp_path / "topics").write_text(text)
    with pytest.raises(InputError, match=message):
        read_topics(tmp_path / "topics")


def test_a_run_is_a_ranked_or_of_the_topics_words(tmp_path):
    index = write(tmp_path / "index", [("a", ["fig"]), ("b", ["fig", "plum"]), ("c", ["x"])])
    done = run("run", index, "-", "--tag", "mine", input=b'1\t"fig" -plum\n2\tpear')
    rows = [line.split() for line in done.stdout.decode().splitlines()]
    assert [row[:4] + row[5:] for row in rows] == [
        ["1", "Q0", "b", "1", "mine"],
        ["1", "Q0", "a", "2", "mine"],
    ]
    assert float(rows[0][4]) > float(rows[1][4])
    assert b"2 topics; 1 found nothing" in done.stderr
