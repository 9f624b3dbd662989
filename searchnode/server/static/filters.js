// Tick boxes and ranges. The URL has a filter for each; the ticks of one field are sent as one OR.

import { $, element } from "./dom.js";

const FIRST_VALUES = 8;
const MOST_FIELDS = 16; // that a search may count by
const QUOTED = /^"((?:[^"\\]|\\.)*)"$/s;
// Any other value could be read as more than a value.
const PLAIN = /^[\p{L}\p{N}][\p{L}\p{N}_./-]*$/u;

const opened = new Set(); // the facets that show all their values

const named = (node, isWanted) => Object.keys(node.fields).filter((name) => isWanted(node.fields[name])).slice(0, MOST_FIELDS);
export const facetNames = (node) => named(node, (kind) => kind === "keyword");
export const rangeNames = (node) => named(node, (kind) => kind !== "keyword");

const tick = (name, value) => `${name}:${PLAIN.test(value) ? value : `"${value.replace(/["\\]/g, "\\$&")}"`}`;

function tickedValue(name, filter) {
  const rest = filter.startsWith(`${name}:`) ? filter.slice(name.length + 1) : "";
  return PLAIN.test(rest) ? rest : rest.match(QUOTED)?.[1].replace(/\\(["\\])/g, "$1");
}

function rangeIn(name, filter) {
  return filter.startsWith(`${name}:`) ? filter.slice(name.length + 1).match(/^(\S*?)\.\.(\S*)$/)?.slice(1) : undefined;
}

export function asSent(filters, node) {
  const fieldOf = (filter) => facetNames(node).find((name) => tickedValue(name, filter) !== undefined);
  return [...Map.groupBy(filters, fieldOf)].flatMap(([name, some]) => (name ? `(${some.join(" OR ")})` : some));
}

// Keeps the focus on the control with the same value, since all are made anew.
function replaceControls(parent, children) {
  const focused = parent.contains(document.activeElement) && document.activeElement.value;
  parent.replaceChildren(...children);
  [...parent.querySelectorAll("input, button")].find((control) => control.value === focused)?.focus();
}

// `change` takes a test for the filters to remove, and a list of those to add.
export function showFilters(answer, filters, node, change) {
  const show = () => showFilters(answer, filters, node, change);
  const facets = facetNames(node).map((name) => facet(name, answer, filters, change, show));
  replaceControls($("facets"), facets.filter(Boolean));
  showRanges(answer, filters, node, change);
  const remover = (filter) => {
    const onclick = () => (change((other) => other === filter, []), $("q").focus());
    return element("button", { value: filter, title: "Remove this filter", onclick }, filter);
  };
  replaceControls($("chosen"), filters.map(remover));
  $("refine").hidden = !Object.keys(node.fields).length;
}

function facet(name, answer, filters, change, showAgain) {
  const counts = new Map(Object.entries(answer?.facets?.[name] ?? {}).sort((a, b) => b[1] - a[1]));
  const ticked = new Map(filters.map((filter) => [tickedValue(name, filter), filter]));
  ticked.delete(undefined);
  const values = [...new Set([...counts.keys(), ...ticked.keys()])];
  const shown = values.filter((value, place) => place < FIRST_VALUES || opened.has(name) || ticked.has(value));
  const parts = shown.map((value) => {
    const filter = ticked.get(value) ?? tick(name, value);
    const box = element("input", { type: "checkbox", value: filter, checked: ticked.has(value) });
    box.onchange = () => change((other) => other === filter, box.checked ? [filter] : []);
    const matches = (counts.get(value) ?? 0).toLocaleString("en");
    return element("label", {}, box, element("span", { dir: "auto" }, value), element("span", {}, matches));
  });
  if (opened.has(name) && answer?.truncated_facets?.includes(name)) {
    parts.push(element("p", {}, element("small", {}, "Rarer values are not listed. Search to narrow them down.")));
  }
  if (values.length > FIRST_VALUES) {
    const onclick = () => (opened.delete(name) || opened.add(name), showAgain());
    const text = opened.has(name) ? "Show fewer" : `Show ${values.length - shown.length} more`;
    parts.push(element("button", { value: name, onclick, ariaExpanded: String(opened.has(name)) }, text));
  }
  return parts.length && element("fieldset", {}, element("legend", {}, name), ...parts);
}

// Their inputs are made once, so that an answer does not interrupt whoever types in one.
function showRanges(answer, filters, node, change) {
  const names = rangeNames(node);
  if ([...$("ranges").children].map((set) => set.name).join() !== names.join()) {
    $("ranges").replaceChildren(...names.map((name) => rangeControl(name, node.fields[name])));
  }
  for (const set of $("ranges").children) {
    const inputs = [...set.elements];
    const own = filters.filter((filter) => rangeIn(set.name, filter));
    const stats = answer?.stats?.[set.name];
    for (const [end, input] of inputs.entries()) {
      input.placeholder = stats?.[end ? "max" : "min"] ?? (end ? "to" : "from");
      if (input !== document.activeElement) input.value = own.length ? rangeIn(set.name, own[0])[end] : "";
    }
    set.onchange = () => {
      const [low, high] = inputs.map((input) => input.value);
      change((filter) => rangeIn(set.name, filter), low || high ? [`${set.name}:${low}..${high}`] : []);
    };
  }
}

function rangeControl(name, kind) {
  const inputs = ["from", "to"].map((end) => element("input", { type: kind, step: "any", ariaLabel: `${name} ${end}` }));
  return element("fieldset", { name }, element("legend", {}, name), element("div", {}, ...inputs));
}
