// Choosing or dropping a file, and showing what the service understood of it.
import { api, list } from "../shared/api.js";
import { channelOf } from "../shared/channels.js";
import { count } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { html, useRef, useState } from "../shared/ui.js";
import { Card, Field, Loaded, Select, Table, Warnings } from "../shared/widgets.js";
import { Questions, raisedBy } from "./questions.js";

const numbers = new WeakMap();
let chosen = 0;

/** Previews up to `limit` readings of `file`. The child is a function of `{body, query, preview}`. */
export function FileIntake({ file, setFile, limit, children }) {
  if (file && !numbers.has(file)) numbers.set(file, ++chosen);
  function take(event, files) {
    event.preventDefault();
    if (files[0]) setFile(files[0]);
    if (event.type === "change") event.target.value = ""; // So that the same file, once corrected, can be chosen again.
  }
  return html`<${Card}>
      <div class="drop" onDrop=${(event) => take(event, event.dataTransfer.files)} onDragOver=${(event) => event.preventDefault()}>
        <label class="button">Choose a file<input type="file" onChange=${(event) => take(event, event.target.files)} /></label>
        <span>or drop it here: a table, FHIR or HL7 v2.</span>
        <strong>${file?.name}</strong>
      </div>
    <//>
    ${file && html`<${Reading} key=${numbers.get(file)} body=${file} limit=${limit} next=${children} />`}`;
}

function Reading({ body, limit, next }) {
  const [query, setQuery] = useState({});
  const found = useLoad(
    (signal) => api("readings/preview", { method: "POST", body, query: { ...query, limit }, signal }),
    [query],
  );
  const profiles = useLoad((signal) => list("site/profiles", { signal })).data?.items ?? [];
  const raised = useRef({});
  raised.current = raisedBy(
    [found.error ?? "", ...(found.data?.warnings ?? []), ...Object.keys(found.data?.skipped_by_reason ?? {})],
    raised.current,
  );
  return html`${
    Object.keys(raised.current).length > 0 &&
    html`<${Card} title="How to read this file">
      <${Questions} raised=${raised.current} answers=${query} onChange=${setQuery} />
      ${
        profiles.length > 0 &&
        html`<div class="controls">
        <${Field} label="Or by a saved profile">
          <${Select} options=${[["", "None"], ...profiles.map(({ name }) => name)]} onChange=${(name) => setQuery({ ...query, profile: name || null })} />
        <//>
      </div>`
      }
    <//>`
  }
    <${Loaded} from=${found}>
      ${(preview) => html`<${Understood} ...${preview} />${preview.total > 0 && next({ body, query, preview })}`}
    <//>`;
}

function Understood({
  total,
  patients,
  layout,
  channels,
  skipped,
  skipped_total,
  skipped_by_reason,
  unknown_codes,
  warnings,
}) {
  const counts = (pairs) =>
    html`<p>${pairs.map(([name, number]) => html`<span class="badge">${name}: ${count(number)}</span>`)}</p>`;
  const unknown = unknown_codes.map(
    ({ code, display }) => `The code ${code} ${display ? `(${display}) ` : ""}names no channel.`,
  );
  return html`<${Card} title="What was understood">
    <p>Readings: ${count(total)} · patients: ${count(patients)} · skipped: ${count(skipped_total)}${layout && ` · layout: ${layout}`}</p>
    ${counts(Object.entries(channels).map(([name, number]) => [channelOf(name).label, number]))}
    <${Warnings} texts=${[...warnings.filter((text) => !text.includes("`offset`")), ...unknown]} />
    ${
      skipped_total > 0 &&
      html`<details open=${skipped.length <= 10}>
      <summary>Skipped: ${count(skipped.length)} of ${count(skipped_total)} are listed</summary>
      ${counts(Object.entries(skipped_by_reason))}
      <${Table} headings=${["Where", "Why"]} rows=${skipped.map(({ where, reason }) => [where, reason])} />
    </details>`
    }
  <//>`;
}
