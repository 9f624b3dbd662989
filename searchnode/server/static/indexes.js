// The choice of an index, and files that are dropped on the page.

import { $, count } from "./dom.js";
import { KeyError, OutageError, ask } from "./requests.js";

const LARGEST_FILE = 100 * 2 ** 20;
const TYPES = { csv: "text/csv", tsv: "text/tab-separated-values", json: "application/json", jsonl: "application/x-ndjson" };

let indexes; // null if the server has only one, or the key may not list them

// Returns the index to search: undefined on a server with one, and null while there is none.
export async function chooseIndex(wanted) {
  indexes = await ask("stats").then((stats) => (stats.indexes ? Object.values(stats.indexes) : null), (error) => {
    if (error instanceof KeyError || error instanceof OutageError) throw error;
    return null;
  });
  const chosen = wanted ?? (indexes ? (indexes[0]?.name ?? null) : undefined);
  $("index").replaceChildren(...(indexes ?? []).map(({ name }) => new Option(name)));
  Object.assign($("index"), { hidden: !indexes?.length, value: chosen ?? "" });
  return chosen;
}

// `current` gives the index that is shown. `onAdded` gets the one that took the file.
export function takeFiles(current, onAdded) {
  async function add(file) {
    if (!file) return;
    const index = indexes ? nameFor(file) : current();
    $("added").textContent = `Indexing ${file.name}…`;
    try {
      if (file.size > LARGEST_FILE) throw new Error("The file is over 100 MB, the limit. `searchnode index` takes any size.");
      const type = TYPES[file.name.toLowerCase().split(".").pop()];
      const body = file.slice(0, file.size, type ?? "");
      const written = await ask("documents", { index, method: "POST", body, isPatient: true });
      $("added").textContent = [`Indexed ${count(written.indexed, "document")} from ${file.name}.`, ...written.notes].join(" ");
      await onAdded(index);
    } catch (error) {
      $("added").textContent = `${file.name} was not indexed. ${error.message}`;
    }
  }

  // A slip of the hand must not replace documents, so an index that has some takes no file.
  const isTaken = (event) => event.dataTransfer.types.includes("Files") && (indexes || !$("empty").hidden);
  addEventListener("dragover", (event) => isTaken(event) && event.preventDefault());
  addEventListener("drop", (event) => {
    if (!isTaken(event)) return;
    event.preventDefault();
    add(event.dataTransfer.files[0]);
  });
  $("file").onchange = () => add($("file").files[0]).then(() => ($("file").value = ""));
}

// The index that is shown, if that is empty; else a new one, named after the file.
function nameFor(file) {
  if ($("index").value && !$("empty").hidden) return $("index").value;
  const plain = file.name.split(".")[0].normalize("NFKD").replace(/\p{M}/gu, "");
  const stem = plain.replace(/[^\w-]+/g, "-").replace(/^[-_]+|-+$/g, "").slice(0, 56) || "documents";
  const isFree = (name) => !indexes.some((each) => each.name === name);
  let name = stem;
  for (let number = 2; !isFree(name); number++) name = `${stem}-${number}`;
  return name;
}
