// The service's public API. URLs are relative, so the pages work under any path prefix.

const PAGE_SIZE = 500;
const CLOCKS_DIFFER_MS = 60_000;
let clockError = 0;

/** The time in milliseconds by the service's clock, since a ward's computer may have the wrong time. */
export const now = () => Date.now() + clockError;

/** A template tag that keeps each value within one segment of the path. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

/** Sends a request and returns the response. A refusal is thrown, with its `status`, `options` and `notice`. */
export async function request(route, { method = "GET", query = {}, json, body, headers, signal } = {}) {
  const pairs = Object.entries(query).flatMap(([name, values]) => [values ?? []].flat().map((value) => [name, value]));
  let response;
  try {
    response = await fetch(`v1/${route}?${new URLSearchParams(pairs)}`, {
      method,
      signal,
      cache: "no-store",
      body: json ? JSON.stringify(json) : body,
      headers: { "X-SigLasso-Page": "1", ...(json && { "Content-Type": "application/json" }), ...headers },
    });
  } catch {
    throw new Error("The service cannot be reached. Check the connection.");
  }
  const difference = Date.parse(response.headers.get("Date")) - Date.now();
  clockError = Math.abs(difference) > CLOCKS_DIFFER_MS ? difference : 0;
  if (response.ok) return response;
  const problem = await response.json().catch(() => ({}));
  const { detail = `The service answered with status ${response.status}.`, options, notice } = problem;
  if (response.status === 401) dispatchEvent(new CustomEvent("unauthenticated", { detail }));
  throw Object.assign(new Error(detail), { status: response.status, options, notice });
}

/** Sends a request and returns the answer's JSON, or null if it has no body. */
export async function api(route, options) {
  const text = await (await request(route, options)).text();
  return text ? JSON.parse(text) : null;
}

export const post = (route, json) => api(route, { method: "POST", json });
export const put = (route, json) => api(route, { method: "PUT", json });
export const remove = (route) => api(route, { method: "DELETE" });

/** A copy of `fields` without those that were left empty. */
export const filledIn = (fields) => Object.fromEntries(Object.entries(fields).filter(([, value]) => value));

/** Fetches a list page by page, until there are `most` items. Returns its `items` and its `total`. */
export async function list(route, { query, signal, most = Infinity } = {}) {
  const items = [];
  for (;;) {
    const page = await api(route, { query: { ...query, limit: PAGE_SIZE, offset: items.length }, signal });
    items.push(...page.items);
    if (page.items.length < PAGE_SIZE || items.length >= Math.min(most, page.total))
      return { items, total: page.total };
  }
}

export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
