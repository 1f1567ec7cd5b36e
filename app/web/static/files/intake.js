// Choosing or dropping a file, and showing what the service understood of it.
import { api, list } from "../shared/api.js";
import { channelOf } from "../shared/channels.js";
import { count } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { errorInWords, worded } from "../shared/notices.js";
import { html, useState } from "../shared/ui.js";
import { badge, byName, Card, Field, Loaded, Select, Table, Warnings } from "../shared/widgets.js";
import { isOfferedRemedy, Questions, useRaised } from "./questions.js";

const MOST_SKIPPED_OPEN = 10;

/**
 * This page's own words for a notice's values. A remedy is left out where a question offers it. A level stays in the
 * API's unit, since that is the unit in which a file's bare numbers are read.
 */
function aboutAFile(value) {
  if (isOfferedRemedy(value)) return "";
  return value.type === "quantity" ? value.text : undefined;
}
const inWords = (notice) => worded(notice, aboutAFile);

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

/** Previews a file, again whenever one of its questions is answered, and shows `next` once it has readings. */
function ChosenFile({ body, limit, next }) {
  const [query, setQuery] = useState({});
  const { options, names, raise } = useRaised();
  const previewed = useLoad(load, [query]);
  async function load(signal) {
    try {
      const preview = await api("readings/preview", { method: "POST", body, query: { ...query, limit }, signal });
      raise(preview.options, [...preview.notices, ...preview.skipped_counts.map(({ notice }) => notice)]);
      return preview;
    } catch (refusal) {
      raise(refusal.options ?? [], refusal.notice ? [refusal.notice] : []);
      throw new Error(errorInWords(refusal, aboutAFile));
    }
  }
  const questions = html`<${Card} title="How to read this file">
    <${Questions} options=${options} names=${names} answers=${query} onChange=${setQuery} />
    <${Profiles} onChange=${(name) => setQuery({ ...query, profile: name || null })} />
  <//>`;
  return html`${options.length > 0 && questions}
    <${Loaded} from=${previewed}>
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
  const { total, patients, layout, channels, skipped_total: skipped } = preview;
  // How to page through the readings is for programs.
  const notices = preview.notices.filter(({ code }) => code !== "partial_page");
  const unknown = preview.unknown_codes.map(
    ({ code, display }) => `The code ${code} ${display ? `(${display}) ` : ""}names no channel.`,
  );
  const counts = `Readings: ${count(total)} · patients: ${count(patients)} · skipped: ${count(skipped)}`;
  return html`<${Card} title="What was understood">
    <p>${counts}${layout && ` · layout: ${layout}`}</p>
    ${tallies(Object.entries(channels).map(([name, number]) => [channelOf(name).label, number]))}
    <${Warnings} texts=${[...notices.map(inWords), ...unknown]} />
    ${skipped > 0 && html`<${Skipped} ...${preview} />`}
  <//>`;
}

const Skipped = ({ skipped, skipped_total: total, skipped_counts: counts }) =>
  html`<details open=${skipped.length <= MOST_SKIPPED_OPEN}>
    <summary>Skipped: ${count(skipped.length)} of ${count(total)} are listed</summary>
    ${tallies(counts.map((counted) => [inWords(counted.notice), counted.count]))}
    <${Table} headings=${["Where", "Why"]} rows=${skipped} cells=${({ where, notice }) => [where, inWords(notice)]} />
  </details>`;
