// Uses a server through types that are generated from its /openapi.json.

import createClient from "openapi-fetch";
import type { paths } from "./schema.js";

declare const process: { argv: string[] };

const baseUrl = process.argv[2];
const api = createClient<paths>({ baseUrl });
const path = { name: "shop" };
const lamp = { ...path, id: "lamp" };

await api.PUT("/indexes/{name}", { params: { path }, body: { keywords: ["brand"], numbers: ["price"] } });
const written = await api.POST("/indexes/{name}/documents", {
  params: { path },
  body: [
    { id: "lamp", title: "Desk lamp", brand: "acme", price: 30 },
    { id: "desk", title: "Oak desk", brand: "oakly", price: 200 },
  ],
});
const found = await api.GET("/indexes/{name}/search", {
  params: { path, query: { q: "desk", filter: ["price:..100"], facets: ["brand"], k: 5 } },
});

const read = await api.GET("/indexes/{name}/documents/{id}", { params: { path: lamp } });
const header = { "If-Match": read.response.headers.get("ETag") ?? "" };
const patch = (price: number) => api.PATCH("/indexes/{name}/documents/{id}", { params: { path: lamp, header }, body: { price } });
await patch(25);
const stale = await patch(20);
const patched = await api.POST("/indexes/{name}/search", { params: { path }, body: { q: "lamp" } });

const made = await api.POST("/keys", { body: { indexes: ["shop"], filter: ["brand:oakly"] } });
const tenant = createClient<paths>({ baseUrl, headers: { Authorization: `Bearer ${made.data?.key}` } });
const seen = await tenant.POST("/indexes/{name}/search", { params: { path }, body: { count: true } });
const deleted = await api.DELETE("/indexes/{name}/documents", { params: { path, query: { filter: ["brand:oakly"] } } });

// The compiler fails on each of these lines if it is no error.
function mistakes() {
  // @ts-expect-error: k is a number.
  api.POST("/indexes/{name}/search", { params: { path }, body: { k: "5" } });
  // @ts-expect-error: a deletion needs its filter.
  api.DELETE("/indexes/{name}/documents", { params: { path } });
  // @ts-expect-error: the setting is named keywords.
  api.PATCH("/indexes/{name}/settings", { params: { path }, body: { keyword: ["brand"] } });
}

console.log(
  JSON.stringify({
    indexed: written.data?.indexed,
    found: found.data?.hits.map((hit) => hit.id),
    brands: found.data?.facets?.brand,
    price: patched.data?.hits[0].fields.price,
    stale: stale.error?.error.code,
    seen: seen.data?.total,
    deleted: deleted.data?.deleted,
    indexes: (await api.GET("/indexes")).data?.indexes.map((index) => index.name),
  }),
);
