// The search page. The URL holds the whole state.

import { $, count, follow } from "./dom.js";
import { asSent, facetNames, rangeNames, showFilters } from "./filters.js";
import { TITLE_NAMES, hitItem, showDocument } from "./hits.js";
import { chooseIndex, takeFiles } from "./indexes.js";
import { KeyError, OutageError, ask, useKey } from "./requests.js";
import { showLevels, showPlan } from "./workings.js";

const PAGE_SIZE = 10;
const DEEPEST_HIT = 10000;
const TYPING_PAUSE_MS = 40;
// After so long without a key, what was typed is a search that Back returns to.
const SETTLING_MS = 1000;
const PATIENCE_MS = 400;
const STATS_EVERY_MS = 2000;
const ANSWERED_BY = { result: ", from the result cache", projection: ", with a cached projection" };

const state = () => new URLSearchParams(location.search);
const pageNumber = () => Math.min(Math.max(parseInt(state().get("page"), 10) || 1, 1), DEEPEST_HIT / PAGE_SIZE);

let node = null; // the last /stats
let index; // as `chooseIndex` gives it
let shown = { key: null, hits: [], lastPage: 0 }; // `key` is the state that was searched for
let running = null; // stops the search under way
let typing = null;
let typedAt = -Infinity;
let isDown = false;

function urlWith(changes) {
  const parameters = state();
  for (const [name, values] of Object.entries(changes)) {
    parameters.delete(name);
    for (const value of [values].flat().filter(Boolean)) parameters.append(name, value);
  }
  parameters.sort();
  return `?${parameters}`;
}

// A state that is the same makes no entry in the history, or Back would seem to do nothing.
function go(changes, { replaces = false, entry = null } = {}) {
  clearTimeout(typing);
  // The first index is shown by default, and may not stay the first.
  if (index && !state().has("index")) history.replaceState(history.state, "", urlWith({ index }));
  const url = urlWith({ q: $("q").value, page: [], ...changes });
  if (url !== urlWith({})) history[replaces ? "replaceState" : "pushState"](entry, "", url);
  typedAt = -Infinity;
  return render();
}

async function render() {
  for (const [name, usual] of Object.entries({ q: "", mode: "instant", sort: "" })) {
    if ($(name).value !== (state().get(name) ?? usual)) $(name).value = state().get(name) ?? usual;
  }
  if (shown.key !== urlWith({ doc: [] })) await search();
  await showReader();
}

function request() {
  const parameters = state();
  return {
    q: parameters.get("q")?.trim() ? parameters.get("q") : "*",
    mode: parameters.get("mode") ?? "instant",
    sort: parameters.get("sort"),
    filter: asSent(parameters.getAll("filter"), node),
    offset: (pageNumber() - 1) * PAGE_SIZE,
    k: PAGE_SIZE,
    count: true,
    explain: true,
    snippets: node.stores_documents,
    highlight: node.stores_documents ? TITLE_NAMES : [],
    facets: facetNames(node),
    stats: rangeNames(node),
    own_filter: false,
  };
}

async function search() {
  running?.abort();
  const { signal } = (running = new AbortController());
  const key = (shown.key = urlWith({ doc: [] }));
  const waiting = setTimeout(() => {
    if (signal.aborted || isDown) return;
    $("hits").ariaBusy = "true";
    $("status").textContent = "Waiting for the node…";
  }, PATIENCE_MS);
  try {
    if (!node || (state().get("index") ?? index) !== index) {
      node = null;
      index = await chooseIndex(state().get("index"));
      if (index === null) return show(null, null, null);
      await refreshStats();
    }
    const sent = request();
    const answer = await ask("search", { index, method: "POST", body: JSON.stringify(sent), signal });
    if (signal.aborted) return;
    const lastPage = Math.ceil(Math.min(answer.total, DEEPEST_HIT) / PAGE_SIZE);
    if (lastPage && pageNumber() > lastPage) return await go({ page: String(lastPage) }, { replaces: true });
    shown = { key, hits: answer.hits, lastPage };
    show(answer, sent, null);
  } catch (error) {
    if (signal.aborted) return;
    shown = { key: null, hits: [], lastPage: 0 };
    show(null, null, error);
  } finally {
    clearTimeout(waiting);
  }
}

function show(answer, sent, error) {
  isDown = error instanceof OutageError;
  askForKey(error instanceof KeyError);
  document.title = state().get("q") ? `${state().get("q")} - searchnode` : "searchnode";
  Object.assign($("error"), { hidden: !error, textContent: error?.message ?? "" });
  $("status").textContent = answer ? statusOf(answer, sent) : error ? "" : "This server has no index yet.";
  $("empty").hidden = Boolean(error || node?.documents || (node && !node.levels));
  const q = answer?.suggestion;
  $("suggestion").hidden = !q;
  if (q) follow($("suggestion").firstElementChild, urlWith({ q, page: [] }), () => (go({ q }), $("q").focus())).textContent = q;
  const item = (hit) => hitItem(hit, node, sent.sort, urlWith({ doc: hit.id }), () => open(hit.id));
  Object.assign($("hits"), { ariaBusy: "false", start: sent ? sent.offset + 1 : 1 }).replaceChildren(...shown.hits.map(item));
  $("pages").hidden = shown.lastPage < 2;
  $("page-number").textContent = `Page ${pageNumber()} of ${shown.lastPage.toLocaleString("en")}`;
  $("previous").disabled = pageNumber() === 1;
  $("next").disabled = pageNumber() >= shown.lastPage;
  if (node) showFilters(answer, state().getAll("filter"), node, changeFilters);
  showPlan(answer?.explain);
}

// The search box is shut meanwhile, or a key that is typed would go into the URL and the query log.
function askForKey(isNeeded) {
  const wasAsked = !$("key-form").hidden;
  $("key-form").hidden = !isNeeded;
  $("q").disabled = $("toolbar").hidden = isNeeded;
  if (isNeeded) $("key").focus();
  else if (wasAsked) $("q").focus();
}

function statusOf(answer, sent) {
  if (answer.partial) return "The search ran out of time. These are the best matches that it found.";
  if (!answer.total) return `Nothing matches. ${adviceFor(sent)}`;
  if (sent.q === "*" && !sent.filter.length) return `Search ${count(answer.total, "document")}, or browse them.`;
  const found = `${count(answer.total, "match", "matches")} in ${answer.took_ms.toFixed(2)} ms`;
  if (answer.missing_words) return `No document has every word. With most of them: ${found}`;
  return found + (ANSWERED_BY[answer.explain.cache] ?? "");
}

function adviceFor({ q, mode, filter }) {
  const words = q.replace(/(^|\s)-("[^"]*"|\S+)/g, " ").match(/[\p{L}\p{N}\p{M}\p{So}]+/gu) ?? [];
  if (filter.length) return "Try without a filter.";
  if (!node.documents) return "The index is empty.";
  if (!words.length) return /(^|\s)-[\p{L}\p{N}"]/u.test(q) ? "Add a word to look for: a minus only leaves documents out." : "Signs by themselves are not searched.";
  if (/"[^"]+\s[^"]+"/.test(q)) return "Try without the quotes.";
  if (words.length > 1 && mode === "all") return "Try fewer words, or “As you type”.";
  const hint = mode === "instant" ? "Check the spelling, or try another word." : "Check the spelling, or try “As you type”.";
  return node.skips_stop_words ? `${hint} This index leaves out common words such as “the”.` : hint;
}

function changeFilters(isRemoved, added) {
  go({ filter: [...state().getAll("filter").filter((filter) => !isRemoved(filter)), ...added] });
}

async function turn(pages) {
  const page = pageNumber() + pages;
  if (page < 1 || page > shown.lastPage) return;
  await go({ page: page > 1 ? String(page) : [] });
  scrollTo(0, 0);
  $("hits").querySelector("a")?.focus();
}

function open(id) {
  go({ q: state().get("q"), page: state().get("page"), doc: id }, { entry: "opened" });
}

async function showReader() {
  const id = state().get("doc");
  if (id === null || !node) return $("reader").close();
  try {
    const hit = shown.hits.find((each) => each.id === id);
    showDocument(hit ?? { id, fields: await ask(`documents/${encodeURIComponent(id)}`, { index }) }, node);
  } catch (error) {
    showDocument({ id, fields: { error: error.message } }, node);
  }
  if (state().get("doc") !== id || $("reader").open) return;
  $("reader").showModal();
  $("document").scrollTop = 0;
}

async function refreshStats() {
  const former = JSON.stringify(node?.fields);
  const [asked, stats] = [index, await ask("stats", { index })];
  if (asked !== index && node) return;
  node = stats;
  $("workings").hidden = !node.levels; // A tenant's key shows none.
  if (node.levels) showLevels(node);
  if (former === JSON.stringify(node.fields)) return;
  const orders = Object.keys(node.fields).flatMap((name) => [new Option(`${name}, rising`, name), new Option(`${name}, falling`, `-${name}`)]);
  $("sort").replaceChildren(new Option("Best first", ""), ...orders);
  Object.assign($("sort"), { hidden: !orders.length, value: state().get("sort") ?? "" });
}

$("q").oninput = () => {
  clearTimeout(typing);
  typing = setTimeout(() => {
    go({}, { replaces: performance.now() - typedAt < SETTLING_MS });
    typedAt = performance.now();
  }, TYPING_PAUSE_MS);
};
$("search").onsubmit = (event) => {
  event.preventDefault();
  go({}, { replaces: performance.now() - typedAt < SETTLING_MS });
};
$("key-form").onsubmit = (event) => {
  event.preventDefault();
  useKey($("key").value);
  $("key").value = "";
  render();
};
$("mode").onchange = () => go({ mode: $("mode").value === "instant" ? [] : $("mode").value });
$("index").onchange = () => go({ index: $("index").value, filter: [], sort: [] });
takeFiles(() => index, (added) => {
  [node, shown.key, $("q").value] = [null, null, ""];
  return go({ index: added ?? [], filter: [], sort: [] });
});
$("sort").onchange = () => go({ sort: $("sort").value });
$("previous").onclick = () => turn(-1);
$("next").onclick = () => turn(1);
$("close").onclick = () => $("reader").close();
$("reader").onclick = (event) => event.target === $("reader") && $("reader").close();
$("reader").onclose = () => {
  if (!state().has("doc") || $("reader").open) return;
  if (history.state === "opened") history.back();
  else history.replaceState(null, "", urlWith({ doc: [] }));
};
addEventListener("popstate", () => {
  clearTimeout(typing);
  typedAt = -Infinity;
  render();
});
addEventListener("keydown", (event) => {
  const links = [...$("hits").querySelectorAll("a")];
  const place = event.target === $("q") ? -1 : links.indexOf(event.target);
  if (event.key === "/" && !event.target.matches("input:not([type=checkbox])")) $("q").select();
  else if (event.key === "ArrowDown" && (place >= 0 || event.target === $("q"))) links[place + 1]?.focus();
  else if (event.key === "ArrowUp" && place >= 0) (links[place - 1] ?? $("q")).focus();
  else return;
  event.preventDefault();
});
// A failure here is shown by the next search. A node that is back is searched again.
setInterval(() => {
  if ((node || isDown) && !document.hidden) refreshStats().then(() => isDown && render(), () => {});
}, STATS_EVERY_MS);
// On a phone they are folded, so that the hits come first.
$("refine").open = $("workings").open = matchMedia("(min-width: 46.01rem)").matches;
render();
