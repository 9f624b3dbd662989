// The caches' hit rates, and what a search read.

import { $, count, element } from "./dom.js";

const MOST_LISTS = 12;

export function showLevels(node) {
  $("levels").replaceChildren(
    ...Object.entries(node.levels).map(([name, level]) => {
      const title = `${(level.bytes / 2 ** 20).toFixed(1)} of ${(level.capacity_bytes / 2 ** 20).toFixed(1)} MB`;
      const fill = element("progress", { value: level.bytes / (level.capacity_bytes || 1), title });
      const isUsed = name === "projection" ? level.bytes || level.hits : level.hits + level.misses;
      const rate = isUsed ? `${Math.round(100 * level.hit_rate)}%` : "–";
      const cells = [element("td", {}, rate), element("td", {}, level.capacity_bytes ? fill : "off")];
      return element("tr", {}, element("th", { scope: "row" }, name), ...cells);
    }),
  );
  $("projection-note").textContent = whyNoProjections(node);
}

function whyNoProjections({ levels: { projection }, memory, projection_fault: fault }) {
  if (fault) return `Projections cannot be written: ${fault}`;
  if (projection.bytes || projection.hits) return "";
  if (memory?.page_cache) return "No projection is needed: they save reading long lists, and this index is in memory.";
  return projection.capacity_bytes ? "No projection yet: one is built when a pair of words keeps coming in a search for all words." : "";
}

export function showPlan(plan) {
  $("plan").hidden = !plan;
  if (!plan) return;
  $("plan-summary").textContent =
    plan.cache === "result"
      ? "The result cache had the answer; no list was read."
      : `${count(plan.blocks_read, "block")} read, ${count(plan.postings_decoded, "posting")} decoded.`;
  const lines = plan.lists.map(
    (list) => `${list.term}: ${list.source}${list.onto ? ` onto ${list.onto}` : ""}, ${count(list.postings, "posting")}`,
  );
  if (lines.length > MOST_LISTS) lines.splice(MOST_LISTS, Infinity, `and ${lines.length - MOST_LISTS} more`);
  $("plan-lists").replaceChildren(...lines.map((line) => element("li", {}, line)));
}
