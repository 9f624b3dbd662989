// A hit in the list, and a whole document.

import { $, element, follow } from "./dom.js";

const TITLES = ["title", "name", "headline", "subject"];
const LEAD_LENGTH = 200;
const SHORT_TEXT = 120;
const MOST_FACTS = 6;
const MOST_ITEMS = 1000;

// The names that the node is asked to highlight. It leaves out those that a document lacks.
export const TITLE_NAMES = TITLES.flatMap((name) => [name, name[0].toUpperCase() + name.slice(1), name.toUpperCase()]);

const isText = (value) => typeof value === "string" && value.trim() !== "";
const isPlain = (value) => value === null || typeof value !== "object";

function titleName(fields, node) {
  const names = Object.keys(fields).filter((name) => isText(fields[name]));
  const usual = TITLES.map((title) => names.find((name) => name.toLowerCase() === title)).find(Boolean);
  return usual ?? names.find((name) => node.text_fields.includes(name) && fields[name].length <= SHORT_TEXT);
}

function valuesAt(value, path) {
  if (Array.isArray(value)) return value.flatMap((item) => valuesAt(item, path));
  if (!path || isPlain(value)) return !path && isPlain(value) && value !== null && value !== "" ? [value] : [];
  if (Object.hasOwn(value, path)) return valuesAt(value[path], "");
  const [name, ...rest] = path.split(".");
  return rest.length && Object.hasOwn(value, name) ? valuesAt(value[name], rest.join(".")) : [];
}

// The values of declared fields, first of the one that is sorted by.
function facts(fields, node, sort, title) {
  const names = new Set([sort?.replace(/^-/, ""), ...Object.keys(node.fields)]);
  return [...names]
    .filter((name) => name && name !== title)
    .map((name) => [name, valuesAt(fields, name).slice(0, MOST_FACTS).join(", ")])
    .filter(([, text]) => text)
    .slice(0, MOST_FACTS)
    .map(([name, text]) => element("span", {}, `${name} `, element("b", { dir: "auto" }, text)));
}

// Where the snippet only repeats the title, the start of the longest other text says more.
function passage(hit, title) {
  const snippet = element("p", { dir: "auto", innerHTML: hit.snippet ?? "" });
  if (snippet.textContent !== hit.fields[title]) return snippet;
  const texts = Object.entries(hit.fields).filter(([name, value]) => name !== title && isText(value) && value !== hit.id);
  const longest = texts.map(([, text]) => text).sort((a, b) => b.length - a.length)[0] ?? "";
  const lead = longest.length > LEAD_LENGTH ? `${longest.slice(0, LEAD_LENGTH).replace(/\s+\S*$/, "")}…` : longest;
  return element("p", { dir: "auto" }, lead);
}

export function hitItem(hit, node, sort, href, open) {
  const title = titleName(hit.fields, node);
  const marked = title && hit.highlights?.[title];
  const link = element("a", marked ? { innerHTML: marked } : { textContent: title ? hit.fields[title] : hit.id });
  return element(
    "li",
    {},
    element("h2", { dir: "auto" }, follow(link, href, open)),
    passage(hit, title),
    element("div", { className: "facts" }, ...facts(hit.fields, node, sort, title)),
  );
}

function readable(value) {
  if (isPlain(value)) return value === null ? "–" : String(value);
  if (Array.isArray(value) && value.every(isPlain)) return value.map(readable).join(", ");
  const members = Object.entries(value);
  const shown = members.slice(0, MOST_ITEMS);
  if (members.length > shown.length) shown.push(["…", `${members.length - shown.length} more, under JSON`]);
  if (Array.isArray(value)) return element("ul", {}, ...shown.map(([, item]) => element("li", {}, readable(item))));
  const rows = shown.map(([name, member]) => [element("dt", {}, name), element("dd", { dir: "auto" }, readable(member))]);
  return element("dl", {}, ...rows.flat());
}

export function showDocument({ id, fields, score, explain }, node) {
  const title = titleName(fields, node);
  const members = Object.entries(fields).filter(([name]) => name !== title);
  const isLong = ([, value]) => isText(value) && value.length > SHORT_TEXT;
  const texts = members.filter(isLong);
  const shares = Object.entries(explain ?? {}).map(([part, share]) => `${part} ${share.toFixed(2)}`);
  const more = (summary, content) => element("details", {}, element("summary", {}, summary), content);
  $("reader-title").textContent = title ? fields[title] : id;
  $("document").replaceChildren(
    readable(Object.fromEntries(members.filter((member) => !isLong(member)))),
    ...texts.flatMap(([name, text]) => [texts.length > 1 ? element("h3", {}, name) : "", element("p", { dir: "auto" }, text)]),
    shares.length ? more(`Score ${score.toFixed(2)}`, shares.join(", ")) : "",
    more("JSON", element("pre", {}, JSON.stringify(fields, null, 2))),
  );
}
