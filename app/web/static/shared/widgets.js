// Pieces that several pages share.
import { useAction } from "./hooks.js";
import { scopesFor } from "./rights.js";
import { html, useLayoutEffect, useRef, useState } from "./ui.js";

export const link = (page, parameters = {}) =>
  `#/${page}?${new URLSearchParams(Object.entries(parameters).filter(([, value]) => value))}`;

export const Card = ({ title, children }) =>
  html`<section class="card">${title && html`<h2>${title}</h2>`}${children}</section>`;
export const Quiet = ({ children }) => html`<p class="quiet">${children}</p>`;
export const Problem = ({ text }) => text && html`<p class="problem" role="alert"><strong>✕ </strong>${text}</p>`;
export const Field = ({ label, children }) => html`<label class="field"><span>${label}</span>${children}</label>`;
export const Needs = ({ right, to }) =>
  html`<p class="notice">You need the scope ${scopesFor(right)} to ${to}. Ask an admin for it.</p>`;

export const Warnings = ({ texts }) =>
  texts.length > 0 && html`<ul class="warnings">${[...new Set(texts)].map((text) => html`<li>${text}</li>`)}</ul>`;

/** Each option is a value, or a value and its label. With no `value` it keeps what was chosen, for a form to read. */
export function Select({ options, value, initial, onChange, ...attributes }) {
  const [own, setOwn] = useState(initial);
  const pairs = options.map((option) => (Array.isArray(option) ? option : [option, option]));
  const chosen = pairs.find(([one]) => String(one) === String(value ?? own)) ?? pairs[0];
  const change = ({ target }) => (setOwn(target.value), onChange?.(target.value));
  return html`<select ...${attributes} value=${chosen?.[0]} onChange=${change}>
    ${pairs.map(([one, label]) => html`<option value=${one}>${label}</option>`)}
  </select>`;
}

/** `rows` are lists of cells, and `keys` tell them apart if they hold controls. On a phone each cell has its heading. */
export function Table({ headings, rows, keys, empty, isNarrow }) {
  if (!rows.length) return html`<${Quiet}>${empty}<//>`;
  return html`<table class=${isNarrow ? "" : "stacks"}>
    <thead><tr>${headings.map((heading) => html`<th scope="col">${heading}</th>`)}</tr></thead>
    <tbody>
      ${rows.map(
        (cells, row) => html`<tr key=${keys?.[row]}>
          ${cells.map((cell, column) => html`<td data-heading=${headings[column]}><div>${cell}</div></td>`)}
        </tr>`,
      )}
    </tbody>
  </table>`;
}

export const Tabs = ({ label, tabs }) =>
  html`<nav class="tabs" aria-label=${label}>
    ${tabs.map(([words, href, isCurrent]) => html`<a href=${href} aria-current=${isCurrent ? "page" : null}>${words}</a>`)}
  </nav>`;

/** `from` is what `useLoad` gave, and the child is a function of its data. */
export function Loaded({ from: { data, error }, children: show }) {
  if (error) return html`<${Problem} text=${error} />`;
  return data === undefined ? html`<${Quiet}>Loading…<//>` : show(data);
}

/** What `useAction` gave. */
export const Outcome = ({ of: { isBusy, error, result } }) =>
  html`<${Problem} text=${error} />
    <div role="status">
      ${isBusy && html`<${Quiet}>Working…<//>`}
      ${typeof result === "string" ? html`<p class="notice">${result}</p>` : result}
    </div>`;

/** `work` is given the fields' values. What it returns is shown beneath. */
export function Form({ work, children, ...attributes }) {
  const action = useAction();
  function submit(event) {
    event.preventDefault();
    const fields = new FormData(event.target, event.submitter);
    action.run(() => work(Object.fromEntries(fields), fields));
  }
  return html`<form ...${attributes} onSubmit=${submit}>${children}</form><${Outcome} of=${action} />`;
}

/** Open for as long as it is shown. The browser keeps focus inside, and gives it back afterwards. */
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
