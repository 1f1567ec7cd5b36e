// Pieces that several pages share.
import { filledIn } from "./api.js";
import { useAction } from "./hooks.js";
import { scopesFor } from "./rights.js";
import { html, useLayoutEffect, useRef, useState } from "./ui.js";

export const link = (page, parameters = {}) => `#/${page}?${new URLSearchParams(filledIn(parameters))}`;

export const Card = ({ title, children }) =>
  html`<section class="card">${title && html`<h2>${title}</h2>`}${children}</section>`;
export const Quiet = ({ children }) => html`<p class="quiet">${children}</p>`;
export const Loading = () => html`<${Quiet}>Loading…<//>`;
export const Callout = ({ children }) => html`<p class="callout">${children}</p>`;
export const Problem = ({ text }) => text && html`<p class="problem" role="alert"><strong>✕ </strong>${text}</p>`;
export const Field = ({ label, children }) => html`<label class="field"><span>${label}</span>${children}</label>`;
export const Needs = ({ right, to }) =>
  html`<${Callout}>You need the scope ${scopesFor(right)} to ${to}. Ask an admin for it.<//>`;

/** A text that may break anywhere, such as an id. */
export const long = (text) => html`<span class="long">${text}</span>`;
export const badge = (text) => html`<span class="badge">${text}</span>`;

export const Warnings = ({ texts }) =>
  texts.length > 0 && html`<ul class="warnings">${[...new Set(texts)].map((text) => html`<li>${text}</li>`)}</ul>`;

/** A drop-down whose options are values, or pairs of value and label. With no `value` it keeps its own choice. */
export function Select({ options, value, initial, onChange, ...attributes }) {
  const [kept, setKept] = useState(initial);
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  const chosen = pairs.find(([one]) => String(one) === String(value ?? kept)) ?? pairs[0];
  const change = ({ target }) => (setKept(target.value), onChange?.(target.value));
  return html`<select ...${attributes} value=${chosen?.[0]} onChange=${change}>
    ${pairs.map(([one, label]) => html`<option value=${one}>${label}</option>`)}
  </select>`;
}

/**
 * A table, or the words `empty` if it has no rows. `cells` gives a row's cells, unless the rows are lists of cells
 * already. `keyOf` tells rows apart, which those that hold controls need.
 * On a phone each cell has its heading, unless the table `isNarrow`.
 */
export function Table({ headings, rows, cells = (row) => row, keyOf, empty, isNarrow }) {
  const cell = (content, column) => html`<td data-heading=${headings[column]}><div>${content}</div></td>`;
  if (!rows.length) return html`<${Quiet}>${empty}<//>`;
  return html`<table class=${isNarrow ? "" : "stacks"}>
    <thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
    <tbody>${rows.map((row, place) => html`<tr key=${keyOf?.(row)}>${cells(row, place).map(cell)}</tr>`)}</tbody>
  </table>`;
}

export const byId = ({ id }) => id;
export const byName = ({ name }) => name;

/** A row of links. Each tab is its words, its address, and whether it is the current one. */
export const Tabs = ({ label, tabs }) =>
  html`<nav class="tabs" aria-label=${label}>
    ${tabs.map(
      ([words, href, isCurrent]) => html`<a href=${href} aria-current=${isCurrent ? "page" : null}>${words}</a>`,
    )}
  </nav>`;

/** Shows what `useLoad` gave: its error, "Loading…", or its data by way of the child, which is a function. */
export function Loaded({ from: { data, error }, children: show }) {
  if (error) return html`<${Problem} text=${error} />`;
  return data === undefined ? html`<${Loading} />` : show(data);
}

/** Shows what `useAction` gave: "Working…", then its error or its result. */
export const Outcome = ({ of: { isBusy, error, result } }) =>
  html`<${Problem} text=${error} />
    <div role="status">
      ${isBusy && html`<${Quiet}>Working…<//>`}
      ${typeof result === "string" ? html`<${Callout}>${result}<//>` : result}
    </div>`;

/** A form that calls `work` with its fields' values when it is submitted, and shows the outcome beneath. */
export function Form({ work, children, ...attributes }) {
  const action = useAction();
  function submit(event) {
    event.preventDefault();
    const fields = new FormData(event.target, event.submitter);
    action.run(() => work(Object.fromEntries(fields), fields));
  }
  return html`<form ...${attributes} onSubmit=${submit}>${children}</form><${Outcome} of=${action} />`;
}

/** A modal dialog, open for as long as it is rendered. The browser keeps focus inside, and gives it back afterwards. */
export function Dialog({ title, close, isWide, children }) {
  const dialog = useRef();
  useLayoutEffect(() => {
    const shown = dialog.current;
    shown.showModal();
    return () => shown.close();
  }, []);
  return html`<dialog ref=${dialog} class=${isWide ? "wide" : ""} aria-label=${title} onCancel=${close}>
    <h2>${title}</h2>
    ${children}
  </dialog>`;
}

export const Choices = ({ close, verb }) =>
  html`<div class="controls">
    <button type="button" onClick=${close}>Cancel</button>
    <button class="primary">${verb}</button>
  </div>`;

/** A button whose `work` is done once the question, its children, has been answered. */
export function Confirmed({ verb, label, title, work, children }) {
  const [isAsking, setAsking] = useState(false);
  const close = () => setAsking(false);
  return html`<button type="button" aria-label=${label} onClick=${() => setAsking(true)}>${verb}</button>
    ${
      isAsking &&
      html`<${Dialog} title=${title} close=${close}>
      <${Form} work=${(fields) => work(fields).then(close)}>${children}<${Choices} close=${close} verb=${verb} /><//>
    <//>`
    }`;
}
