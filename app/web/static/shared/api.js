// The service's public API. URLs are relative, so the pages work under any path prefix.

const PAGE_SIZE = 500;
const CLOCKS_DIFFER_MS = 60_000;
let clockError = 0;

/** By the service's clock, since a ward's computer may have the wrong time. */
export const now = () => Date.now() + clockError;

/** A template tag that keeps each value within one segment of the path. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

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
  const { detail = `The service answered with status ${response.status}.`, options } = problem;
  if (response.status === 401) dispatchEvent(new CustomEvent("unauthenticated", { detail }));
  throw Object.assign(new Error(detail), { status: response.status, options });
}

/** The answer's JSON, if it has a body. */
export async function api(route, options) {
  const text = await (await request(route, options)).text();
  return text ? JSON.parse(text) : null;
}

export const post = (route, json) => api(route, { method: "POST", json });
export const put = (route, json) => api(route, { method: "PUT", json });
export const remove = (route) => api(route, { method: "DELETE" });

/** Without the fields that were left empty. */
export const filledIn = (fields) => Object.fromEntries(Object.entries(fields).filter(([, value]) => value));

/** The `items` of a list's pages, until there are `most`, and its `total`. */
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
