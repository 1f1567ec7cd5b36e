// Pieces that several pages share.
import { fill, h } from "./dom.js";

export const link = (page, parameters = {}) => `#/${page}?${new URLSearchParams(parameters)}`;
export const card = (title, ...children) => h("section", { class: "card" }, title && h("h2", {}, title), children);
export const quiet = (...children) => h("p", { class: "quiet" }, children);
export const problem = (text) => h("p", { class: "problem", role: "alert" }, h("strong", {}, "✕ "), text);
export const field = (label, control) => h("label", { class: "field" }, h("span", {}, label), control);
export const needs = (scope, purpose) =>
  h("p", { class: "notice" }, `Your key needs the scope ${scope} to ${purpose}. Ask an admin for one that has it.`);

export const warnings = (texts) =>
  texts.length > 0 &&
  h(
    "ul",
    { class: "warnings" },
    [...new Set(texts)].map((text) => h("li", {}, text)),
  );

export const choice = (values, chosen, attributes = {}) =>
  h(
    "select",
    attributes,
    values.map((value) => h("option", { value, selected: value === chosen }, value)),
  );

export function table(headings, rows) {
  const head = h(
    "tr",
    {},
    headings.map((heading) => h("th", { scope: "col" }, heading)),
  );
  const body = rows.map((row) =>
    Array.isArray(row)
      ? h(
          "tr",
          {},
          row.map((cell) => h("td", {}, cell)),
        )
      : row,
  );
  return h("div", { class: "scrolls" }, h("table", {}, h("thead", {}, head), h("tbody", {}, body)));
}

/** An event handler that does `work` one at a time, and shows its failure in `place`. */
export function action(place, work) {
  let busy = false;
  return async (event) => {
    event?.preventDefault();
    if (busy) return;
    busy = true;
    fill(place);
    try {
      await work(event);
    } catch (error) {
      fill(place, problem(error.message));
    } finally {
      busy = false;
    }
  };
}
