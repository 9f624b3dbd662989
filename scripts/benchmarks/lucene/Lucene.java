import java.io.*;
import java.nio.file.*;
import java.util.*;
import org.apache.lucene.analysis.core.WhitespaceAnalyzer;
import org.apache.lucene.document.*;
import org.apache.lucene.index.*;
import org.apache.lucene.search.*;
import org.apache.lucene.store.*;

/** Lucene on the plain corpus: one segment, one thread, no query cache. `run` has the commands. */
public class Lucene {
  public static void main(String[] args) throws Exception {
    Directory directory = new MMapDirectory(Path.of(args[1]));
    switch (args[0]) {
      case "index" -> index(directory, args[2], args[3].equals("stored"));
      case "pages" -> pages(new TracedDirectory(directory), args[2], args[3]);
      default -> throw new IllegalArgumentException(args[0]);
    }
  }

  static void index(Directory directory, String corpus, boolean isStored) throws IOException {
    var config = new IndexWriterConfig(new WhitespaceAnalyzer()).setRAMBufferSizeMB(200);
    config.setUseCompoundFile(false).setMergeScheduler(new SerialMergeScheduler());
    MergePolicy merges = new LogByteSizeMergePolicy();
    merges.setNoCFSRatio(0);
    var store = isStored ? Field.Store.YES : Field.Store.NO;
    try (var writer = new IndexWriter(directory, config.setMergePolicy(merges));
        var lines = Files.newBufferedReader(Path.of(corpus))) {
      for (String line; (line = lines.readLine()) != null; ) {
        int text = line.lastIndexOf("\", \"text\": \"");
        var document = new Document();
        document.add(new StoredField("id", line.substring(8, text)));
        document.add(new TextField("text", line.substring(text + 12, line.length() - 2), store));
        writer.addDocument(document);
      }
      writer.forceMerge(1);
    }
  }

  static Query parse(String kind, String line) {
    String[] words = line.split(" ");
    if (kind.equals("phrase")) return new PhraseQuery("text", words);
    var query = new BooleanQuery.Builder();
    var occur = kind.equals("and") ? BooleanClause.Occur.MUST : BooleanClause.Occur.SHOULD;
    for (String word : words) query.add(new TermQuery(new Term("text", word)), occur);
    return query.build();
  }

  static IndexSearcher open(Directory directory) throws IOException {
    var searcher = new IndexSearcher(DirectoryReader.open(directory));
    searcher.setQueryCache(null);
    return searcher;
  }

  static ScoreDoc[] top(IndexSearcher searcher, Query query, int k) throws IOException {
    return searcher.search(query, new TopScoreDocCollectorManager(k, null, k)).scoreDocs;
  }

  static void pages(TracedDirectory directory, String queries, String kind) throws IOException {
    var searcher = open(directory);
    var stored = searcher.storedFields();
    var out = new PrintWriter(new BufferedOutputStream(System.out));
    for (String line : Files.readAllLines(Path.of(queries))) {
      directory.touched.clear();
      for (ScoreDoc hit : top(searcher, parse(kind, line), 10)) stored.document(hit.doc);
      var pages = new StringJoiner(" ");
      directory.touched.forEach(page -> pages.add(page.toString()));
      out.println(pages);
    }
    out.flush();
  }
}
