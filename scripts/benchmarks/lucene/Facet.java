import java.io.IOException;
import java.util.Arrays;
import org.apache.lucene.index.*;
import org.apache.lucene.search.*;

/** Counts the values of `kind` by their ordinals as matches come, with no set of them between. */
class Facet extends SimpleCollector {
  SortedDocValues values;
  int[] counts = {};

  /** With the best hits. Returns the sum of the counts. */
  @SuppressWarnings("deprecation")
  static long search(IndexSearcher searcher, Query query, int k) throws IOException {
    var facet = new Facet();
    var top = new TopScoreDocCollectorManager(k, null, Integer.MAX_VALUE).newCollector();
    searcher.search(query, MultiCollector.wrap(top, facet));
    top.topDocs();
    return Arrays.stream(facet.counts).sum();
  }

  @Override
  protected void doSetNextReader(LeafReaderContext onlySegment) throws IOException {
    values = DocValues.getSorted(onlySegment.reader(), "kind");
    counts = new int[values.getValueCount()];
  }

  @Override
  public void collect(int document) throws IOException {
    if (values.advanceExact(document)) counts[values.ordValue()]++;
  }

  @Override
  public ScoreMode scoreMode() {
    return ScoreMode.COMPLETE_NO_SCORES;
  }
}
