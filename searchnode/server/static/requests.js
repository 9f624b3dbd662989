// Asks the node.

// More than a node takes by default to cut a search short.
const LONGEST_WAIT_MS = 8000;

export class KeyError extends Error {}
export class OutageError extends Error {}

// A header is bytes, and the node has the key in UTF-8.
export function useKey(key) {
  const bytes = new TextEncoder().encode(key.trim().replace(/\p{Cc}/gu, "?"));
  sessionStorage.setItem("key", String.fromCharCode(...bytes));
}

// A number with more digits than JavaScript keeps is shown as it was written.
const withAllDigits = (_, value, context) =>
  Number.isInteger(value) && !Number.isSafeInteger(value) ? (context?.source ?? value) : value;

export async function ask(path, { index, signal, isPatient, ...options } = {}) {
  const key = sessionStorage.getItem("key");
  const headers = key ? { Authorization: `Bearer ${key}` } : {};
  const signals = [!isPatient && AbortSignal.timeout(LONGEST_WAIT_MS), signal].filter(Boolean);
  let response, body;
  try {
    response = await fetch(index ? `indexes/${encodeURIComponent(index)}/${path}` : path, { headers, signal: AbortSignal.any(signals), ...options });
    body = JSON.parse(await response.text(), withAllDigits);
  } catch {
    throw new OutageError("The node does not answer.");
  }
  if (response.ok) return body;
  if (response.status === 401) throw new KeyError(key ? "That key is wrong." : "Enter a key to search.");
  const message = body?.error?.message ?? `The node answered ${response.status}.`;
  throw response.status >= 500 ? new OutageError(message) : new Error(message);
}
