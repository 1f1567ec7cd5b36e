// Choosing or dropping a file, and showing what the service understood of it.
import { api, list } from "../shared/api.js";
import { channelOf } from "../shared/channels.js";
import { count } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { html, useState } from "../shared/ui.js";
import { badge, byName, Card, Field, Loaded, Select, Table, Warnings } from "../shared/widgets.js";
import { Questions, useRaised, withoutRemedy } from "./questions.js";

const MOST_SKIPPED_OPEN = 10;

/** Previews up to `limit` readings of `file`. The child is a function of `{body, query, preview}`. */
export function FileIntake({ file, setFile, limit, children }) {
  function drop(event) {
    event.preventDefault();
    if (event.dataTransfer.files[0]) setFile(event.dataTransfer.files[0]);
  }
  function choose({ target }) {
    if (target.files[0]) setFile(target.files[0]);
    target.value = ""; // So that the same file, once corrected, can be chosen again.
  }
  return html`<${Card}>
      <div class="drop" onDrop=${drop} onDragOver=${(event) => event.preventDefault()}>
        <label class="button">Choose a file<input type="file" onChange=${choose} /></label>
        <span>or drop it here: a table, FHIR or HL7 v2.</span>
        <strong>${file?.name}</strong>
      </div>
    <//>
    ${file && html`<${ChosenFile} key=${file} body=${file} limit=${limit} next=${children} />`}`;
}

function ChosenFile({ body, limit, next }) {
  const [query, setQuery] = useState({});
  const { options, names, raise } = useRaised();
  const found = useLoad(load, [query]);
  async function load(signal) {
    try {
      const preview = await api("readings/preview", { method: "POST", body, query: { ...query, limit }, signal });
      raise(preview.options, preview.warnings);
      return preview;
    } catch (refusal) {
      raise(refusal.options ?? [], [refusal.message]);
      throw new Error(withoutRemedy(refusal.message));
    }
  }
  const questions = html`<${Card} title="How to read this file">
    <${Questions} options=${options} names=${names} answers=${query} onChange=${setQuery} />
    <${Profiles} onChange=${(name) => setQuery({ ...query, profile: name || null })} />
  <//>`;
  return html`${options.length > 0 && questions}
    <${Loaded} from=${found}>
      ${(preview) => html`<${Understood} preview=${preview} />${preview.total > 0 && next({ body, query, preview })}`}
    <//>`;
}

function Profiles({ onChange }) {
  const names = useLoad((signal) => list("site/profiles", { signal })).data?.items.map(byName) ?? [];
  if (!names.length) return null;
  return html`<div class="controls">
    <${Field} label="Or by a saved profile"><${Select} options=${[["", "None"], ...names]} onChange=${onChange} /><//>
  </div>`;
}

const tallies = (pairs) => html`<p>${pairs.map(([name, number]) => badge(`${name}: ${count(number)}`))}</p>`;

function Understood({ preview }) {
  const { readings, total, patients, layout, channels, skipped_total: skipped } = preview;
  // If not all readings were sent back, the last warning says how to page through them, which is for programs.
  const warnings = readings.length < total ? preview.warnings.slice(0, -1) : preview.warnings;
  const unknown = preview.unknown_codes.map(
    ({ code, display }) => `The code ${code} ${display ? `(${display}) ` : ""}names no channel.`,
  );
  const counts = `Readings: ${count(total)} · patients: ${count(patients)} · skipped: ${count(skipped)}`;
  return html`<${Card} title="What was understood">
    <p>${counts}${layout && ` · layout: ${layout}`}</p>
    ${tallies(Object.entries(channels).map(([name, number]) => [channelOf(name).label, number]))}
    <${Warnings} texts=${[...warnings.map(withoutRemedy), ...unknown]} />
    ${skipped > 0 && html`<${Skipped} ...${preview} />`}
  <//>`;
}

const Skipped = ({ skipped, skipped_total: total, skipped_by_reason: byReason }) =>
  html`<details open=${skipped.length <= MOST_SKIPPED_OPEN}>
    <summary>Skipped: ${count(skipped.length)} of ${count(total)} are listed</summary>
    ${tallies(Object.entries(byReason))}
    <${Table} headings=${["Where", "Why"]} rows=${skipped} cells=${({ where, reason }) => [where, reason]} />
  </details>`;
