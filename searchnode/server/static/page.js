// The URL holds the whole state. Text goes in as text; only a snippet, which the node has escaped,
// goes in as markup.

const PAGE_SIZE = 10;
const DEEPEST_HIT = 10000;
const FACET_VALUES = 8;
const TYPING_PAUSE_MS = 80;
const STATS_EVERY_MS = 2000;
const ANSWERED_BY = { result: "from the result cache", projection: "with a cached projection" };

const $ = (id) => document.getElementById(id);
const count = (number, noun, plural = `${noun}s`) =>
  `${number.toLocaleString("en")} ${number === 1 ? noun : plural}`;
const state = () => new URLSearchParams(location.search);
const pageNumber = () => Math.max(parseInt(state().get("page"), 10) || 1, 1);

let node = null; // the last /stats
let running = null; // stops the search under way
let typing = null;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

async function ask(path, options) {
  const key = sessionStorage.getItem("key");
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const response = await fetch(path, { headers, ...options }).catch((error) => {
    throw error.name === "AbortError" ? error : new Error("The node does not answer.");
  });
  $("key-form").hidden = response.status !== 401;
  const body = await response.json().catch(() => null);
  if (response.status === 401) throw new Error(key ? "That key is wrong." : "Enter a key to search.");
  if (!response.ok || !body) throw new Error(body?.error?.message ?? `The node answered ${response.status}.`);
  return body;
}

function go(changes, { isTyping = false } = {}) {
  const parameters = state();
  for (const [name, values] of Object.entries({ page: [], ...changes })) {
    parameters.delete(name);
    for (const value of [values].flat().filter(Boolean)) parameters.append(name, value);
  }
  history[isTyping ? "replaceState" : "pushState"](null, "", `?${parameters}`);
  return search();
}

async function search() {
  running?.abort();
  const { signal } = (running = new AbortController());
  const parameters = state();
  const request = {
    q: parameters.get("q") ?? "",
    mode: parameters.get("mode") ?? "all",
    sort: parameters.get("sort"),
    filter: parameters.getAll("filter"),
    offset: (pageNumber() - 1) * PAGE_SIZE,
    k: PAGE_SIZE,
    count: true,
    explain: true,
  };
  try {
    if (!node) await refreshStats();
    request.snippets = node.stores_documents;
    request.facets = Object.keys(node.fields).filter((name) => node.fields[name] === "keyword").slice(0, 16);
    const isEmpty = !request.q.trim() && !request.filter.length;
    const answer = isEmpty ? null : await ask("search", { method: "POST", body: JSON.stringify(request), signal });
    if (!signal.aborted) show(answer, request, "");
  } catch (error) {
    if (!signal.aborted) show(null, request, error.message);
  }
}

function show(answer, request, error) {
  document.title = request.q ? `${request.q} - searchnode` : "searchnode";
  Object.assign($("error"), { hidden: !error, textContent: error });
  $("status").textContent = error ? "" : statusOf(answer, request);
  $("hits").replaceChildren(...(answer?.hits ?? []).map(hitItem));
  const lastPage = Math.ceil(Math.min(answer?.total ?? 0, DEEPEST_HIT) / PAGE_SIZE);
  $("pages").hidden = !lastPage || (lastPage === 1 && pageNumber() === 1);
  $("page-number").textContent = `Page ${pageNumber()} of ${lastPage}`;
  $("previous").disabled = pageNumber() === 1;
  $("next").disabled = pageNumber() >= lastPage;
  showFacets(answer?.facets ?? {}, request.filter);
  showPlan(answer?.explain);
}

function statusOf(answer, request) {
  if (!answer) return `Search ${count(node.documents, "document")}. Try words, "a phrase", -word or a OR b.`;
  if (answer.partial) return "The search ran out of time. These are the best matches that it found.";
  if (!answer.total) {
    const hint = request.mode === "all" ? "Try fewer words, or “Any word”." : "Try other words.";
    return `Nothing matches. ${request.filter.length ? "Try fewer filters." : hint}`;
  }
  const source = ANSWERED_BY[answer.explain.cache] ?? "from the index";
  return `${count(answer.total, "match", "matches")} in ${answer.took_ms.toFixed(2)} ms, ${source}`;
}

function hitItem(hit) {
  const title = [hit.fields.title, hit.fields.name].find((value) => value && typeof value === "string") ?? hit.id;
  const shares = Object.entries(hit.explain).map(([term, score]) => `${term} ${score.toFixed(2)}`);
  const json = element("pre", {}, JSON.stringify(hit.fields, null, 2));
  const score = `Score ${hit.score.toFixed(2)}${shares.length > 1 ? `: ${shares.join(", ")}` : ""}`;
  return element(
    "li",
    {},
    element("h2", {}, title),
    element("small", {}, title === hit.id ? "" : hit.id),
    element("p", { innerHTML: hit.snippet ?? "" }),
    element("details", {}, element("summary", {}, score), json),
  );
}

function showFacets(facets, filters) {
  const focused = document.activeElement?.closest("#facets") && document.activeElement.value;
  const listed = new Set();
  const checkbox = (filter, label, matches) => {
    listed.add(filter);
    const box = element("input", { type: "checkbox", value: filter, checked: filters.includes(filter) });
    box.onchange = () => go({ filter: box.checked ? [...filters, filter] : filters.filter((f) => f !== filter) });
    return element("label", {}, box, element("span", {}, label), element("span", {}, matches));
  };
  const groups = Object.entries(facets).map(([name, counts]) => {
    const top = Object.entries(counts).sort((a, b) => b[1] - a[1]).slice(0, FACET_VALUES);
    return [name, top.map(([value, matches]) => checkbox(`${name}:${value}`, value, matches.toLocaleString("en")))];
  });
  groups.push(["Filters", filters.filter((filter) => !listed.has(filter)).map((filter) => checkbox(filter, filter, ""))]);
  $("facets").replaceChildren(
    ...groups
      .filter(([, boxes]) => boxes.length)
      .map(([name, boxes]) => element("fieldset", {}, element("legend", {}, name), ...boxes)),
  );
  [...$("facets").querySelectorAll("input")].find((box) => box.value === focused)?.focus();
}

function showPlan(plan) {
  $("plan").hidden = !plan;
  if (!plan) return;
  $("plan-summary").textContent =
    plan.cache === "result"
      ? "The result cache had the answer; no list was read."
      : `${count(plan.blocks_read, "block")} read, ${count(plan.postings_decoded, "posting")} decoded.`;
  const describe = (list) =>
    `${list.term}: ${list.source}${list.onto ? ` onto ${list.onto}` : ""}, ${count(list.postings, "posting")}`;
  $("plan-lists").replaceChildren(...plan.lists.slice(0, 20).map((list) => element("li", {}, describe(list))));
}

async function refreshStats() {
  node = await ask("stats");
  $("levels").replaceChildren(
    ...Object.entries(node.levels).map(([name, level]) => {
      const title = `${(level.bytes / 2 ** 20).toFixed(1)} of ${(level.capacity_bytes / 2 ** 20).toFixed(1)} MB`;
      const fill = element("progress", { value: level.bytes / (level.capacity_bytes || 1), title });
      const rate = level.hits + level.misses ? `${Math.round(100 * level.hit_rate)}%` : "–";
      const cells = [element("td", {}, rate), element("td", {}, level.capacity_bytes ? fill : "off")];
      return element("tr", {}, element("th", { scope: "row" }, name), ...cells);
    }),
  );
  if ($("sort").options.length > 1) return;
  for (const name of Object.keys(node.fields)) {
    $("sort").append(new Option(`${name}, rising`, name), new Option(`${name}, falling`, `-${name}`));
    $("sort").hidden = false;
  }
  $("sort").value = state().get("sort") ?? "";
}

function restore() {
  for (const [name, usual] of Object.entries({ q: "", mode: "all", sort: "" })) {
    $(name).value = state().get(name) ?? usual;
  }
  search();
}

async function turn(pages) {
  await go({ page: String(pageNumber() + pages) });
  scrollTo(0, 0);
}

$("q").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => go({ q: $("q").value }, { isTyping: true }), TYPING_PAUSE_MS);
};
$("search").onsubmit = (event) => {
  event.preventDefault();
  clearTimeout(typing);
  go({ q: $("q").value });
};
$("key-form").onsubmit = (event) => {
  event.preventDefault();
  sessionStorage.setItem("key", $("key").value.replace(/[^ -~]/g, "?").trim());
  $("q").focus();
  search();
};
$("mode").onchange = () => go({ mode: $("mode").value });
$("sort").onchange = () => go({ sort: $("sort").value });
$("previous").onclick = () => turn(-1);
$("next").onclick = () => turn(1);
addEventListener("popstate", restore);
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input:not([type=checkbox])")) return;
  event.preventDefault();
  $("q").select();
});
// A failure here is shown by the next search.
setInterval(() => node && !document.hidden && refreshStats().catch(() => {}), STATS_EVERY_MS);
restore();
