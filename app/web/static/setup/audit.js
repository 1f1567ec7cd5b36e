// Who read or changed what.
import { api, filledIn } from "../shared/api.js";
import { capital, count, fullDate } from "../shared/format.js";
import { useLoad } from "../shared/hooks.js";
import { html, useState } from "../shared/ui.js";
import { Card, Field, Form, Loaded, long, Select, Table } from "../shared/widgets.js";

const HEADINGS = ["Time", "Who", "Action", "About", "Outcome", "From"];
const OUTCOMES = [
  ["", "Any"],
  ["true", "Refused access"],
];
const PAGE = 50;
const NAMES_SHOWN = 5;

export function Audit() {
  const [query, setQuery] = useState({ offset: 0 });
  const trail = useLoad((signal) => api("audit", { query: { ...query, limit: PAGE }, signal }), [query]);
  async function search({ since, until, action, ...fields }) {
    const given = {
      ...fields,
      action: action.trim().toLowerCase().replaceAll(" ", "_"),
      since: new Date(since).toJSON(),
      until: new Date(until).toJSON(),
    };
    setQuery({ ...filledIn(given), offset: 0 });
    trail.reload();
  }
  // The trail grows as it is read, so further pages keep to what it held at first.
  const turnPage = (offset, newest) =>
    setQuery({ until: new Date(Date.parse(newest.time) + 1).toJSON(), ...query, offset });
  const pager = ({ items, total, offset }) =>
    html`<div class="controls">
      <button disabled=${!offset} onClick=${() => turnPage(offset - PAGE, items[0])}>Newer</button>
      <button disabled=${offset + PAGE >= total} onClick=${() => turnPage(offset + PAGE, items[0])}>Older</button>
      <span class="quiet">${count(offset + 1)} to ${count(offset + items.length)} of ${count(total)}</span>
    </div>`;
  const entries = (page) =>
    html`<${Table} headings=${HEADINGS} rows=${page.items} cells=${cells} empty="No entry matches." />
      ${page.total > PAGE && pager(page)}`;
  return html`<${Card} title="Audit trail">
    <${Form} class="controls" work=${search}>
      <${Field} label="Who"><input name="actor" size="14" placeholder="key:NAME" /><//>
      <${Field} label="Patient"><input name="patient" size="12" /><//>
      <${Field} label="Action"><input name="action" size="14" placeholder="Enter reading" /><//>
      <${Field} label="From"><input name="since" type="datetime-local" /><//>
      <${Field} label="Until"><input name="until" type="datetime-local" /><//>
      <${Field} label="Outcome"><${Select} name="refused" options=${OUTCOMES} /><//>
      <button class="primary">Search</button>
    <//>
    <${Loaded} from=${trail}>${entries}<//>
  <//>`;
}

function cells({ time, actor, action, subjects, status, address }) {
  const some = (names) =>
    names.slice(0, NAMES_SHOWN).join(", ") +
    (names.length > NAMES_SHOWN ? ` and ${count(names.length - NAMES_SHOWN)} more` : "");
  return [
    `${fullDate(time)} ${new Date(time).toLocaleTimeString("en-GB")}`,
    long(actor),
    capital(action.replaceAll("_", " ")),
    Object.entries(subjects).map(([kind, names]) => html`<div class="long">${capital(kind)}: ${some(names)}</div>`),
    status < 400 ? "Done" : html`<span class="failing">Refused (${status})</span>`,
    address,
  ];
}
