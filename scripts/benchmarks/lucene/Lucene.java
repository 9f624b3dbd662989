import java.io.*;
import java.nio.file.*;
import java.util.*;
import org.apache.lucene.analysis.core.WhitespaceAnalyzer;
import org.apache.lucene.document.*;
import org.apache.lucene.index.*;
import org.apache.lucene.misc.index.*;
import org.apache.lucene.search.*;
import org.apache.lucene.store.*;
import org.apache.lucene.util.BytesRef;

/** Lucene on the plain corpus: one segment, one thread, no query cache. `run` has the commands. */
public class Lucene {
  static final String TEXT = "\", \"text\": \"", KIND = "\", \"kind\": \"", PRICE = "\", \"price\": ";
  static final int K = 10;

  public static void main(String[] args) throws Exception {
    Directory directory = new MMapDirectory(Path.of(args[1]));
    switch (args[0]) {
      case "index" -> index(directory, args[2], args[3]);
      case "time" -> time(open(directory));
      case "pages" -> pages(new TracedDirectory(directory), args[2], args[3]);
      default -> throw new IllegalArgumentException(args[0]);
    }
  }

  static void index(Directory directory, String corpus, String kind) throws IOException {
    var config = new IndexWriterConfig(new WhitespaceAnalyzer()).setRAMBufferSizeMB(1000);
    config.setUseCompoundFile(false);
    MergePolicy merges = new LogByteSizeMergePolicy();
    merges.setNoCFSRatio(0);
    if (kind.equals("reordered")) {
      var reorderer = new BPIndexReorderer();
      reorderer.setRAMBudgetMB(1000);
      reorderer.setFields(Set.of("text"));
      var policy = new BPReorderingMergePolicy(merges, reorderer);
      policy.setMinNaturalMergeNumDocs(Integer.MAX_VALUE);
      merges = policy;
      config.setRAMBufferSizeMB(100); // Only a merge reorders, so there must be something to merge.
    }
    var store = kind.equals("stored") ? Field.Store.YES : Field.Store.NO;
    try (var writer = new IndexWriter(directory, config.setMergePolicy(merges));
        var lines = Files.newBufferedReader(Path.of(corpus))) {
      for (String line; (line = lines.readLine()) != null; ) writer.addDocument(parse(line, store));
      writer.forceMerge(1);
    }
  }

  static Document parse(String line, Field.Store store) {
    int text = line.lastIndexOf(TEXT), kind = line.indexOf(KIND, text);
    var document = new Document();
    document.add(new StoredField("id", line.substring(8, text)));
    int textEnd = kind < 0 ? line.length() - 2 : kind;
    document.add(new TextField("text", line.substring(text + TEXT.length(), textEnd), store));
    if (kind >= 0) {
      int price = line.indexOf(PRICE, kind);
      String value = line.substring(kind + KIND.length(), price);
      document.add(new StringField("kind", value, store));
      document.add(new SortedDocValuesField("kind", new BytesRef(value)));
      long number = Long.parseLong(line, price + PRICE.length(), line.length() - 1, 10);
      document.add(new LongField("price", number, store));
    }
    return document;
  }

  /** For a filter, the line ends in the value. */
  static Query query(String kind, String line) {
    var words = new ArrayList<>(List.of(line.split(" ")));
    if (kind.equals("phrase")) return new PhraseQuery("text", words.toArray(String[]::new));
    var query = new BooleanQuery.Builder();
    if (kind.equals("filter"))
      query.add(new TermQuery(new Term("kind", words.removeLast())), BooleanClause.Occur.FILTER);
    var occur = kind.startsWith("or") ? BooleanClause.Occur.SHOULD : BooleanClause.Occur.MUST;
    for (String word : words) query.add(new TermQuery(new Term("text", word)), occur);
    return query.build();
  }

  static IndexSearcher open(Directory directory) throws IOException {
    var searcher = new IndexSearcher(DirectoryReader.open(directory));
    searcher.setQueryCache(null);
    return searcher;
  }

  static ScoreDoc[] top(IndexSearcher searcher, Query query) throws IOException {
    return searcher.search(query, new TopScoreDocCollectorManager(K, null, K)).scoreDocs;
  }

  /** Returns the number of hits; or for a count and a facet, of matches. */
  static long search(IndexSearcher searcher, String kind, Query query) throws IOException {
    return switch (kind) {
      case "count", "or-count" -> searcher.count(query);
      case "facet" -> Facet.search(searcher, query, K);
      case "sort" -> {
        var sort = new Sort(LongField.newSortField("price", false, SortedNumericSelector.Type.MIN));
        yield searcher.search(query, new TopFieldCollectorManager(sort, K, null, K)).scoreDocs.length;
      }
      default -> top(searcher, query).length;
    };
  }

  /** Generous to the peer: parsing and looking up ids are left out. */
  static void time(IndexSearcher searcher) throws IOException {
    var orders = new BufferedReader(new InputStreamReader(System.in));
    for (String order; (order = orders.readLine()) != null; ) {
      String[] lines = order.split(",");
      var queries = Arrays.stream(lines).skip(1).map(line -> query(lines[0], line)).toList();
      long[] outcomes = new long[2 * queries.size()];
      for (int i = 0; i < queries.size(); i++) {
        long began = System.nanoTime();
        outcomes[2 * i] = search(searcher, lines[0], queries.get(i));
        outcomes[2 * i + 1] = System.nanoTime() - began;
      }
      System.out.println(Arrays.toString(outcomes));
    }
  }

  static void pages(TracedDirectory directory, String queries, String kind) throws IOException {
    var searcher = open(directory);
    var stored = searcher.storedFields();
    var out = new PrintWriter(new BufferedOutputStream(System.out));
    for (String line : Files.readAllLines(Path.of(queries))) {
      directory.touched.clear();
      for (ScoreDoc hit : top(searcher, query(kind, line))) stored.document(hit.doc);
      var pages = new StringJoiner(" ");
      directory.touched.forEach(page -> pages.add(page.toString()));
      out.println(pages);
    }
    out.flush();
  }
}
