// What can be done to a patient's record.
import { api, path, post } from "../shared/api.js";
import { capital, listed } from "../shared/format.js";
import { refresh } from "../shared/live.js";
import { can } from "../shared/rights.js";
import { html, useState } from "../shared/ui.js";
import { badge, Choices, Confirmed, Dialog, Field, Form, link } from "../shared/widgets.js";
import { EntryDialog } from "./entry.js";
import { hasTimestamps, isDischarged, Whom } from "./identity.js";
import { LimitsDialog } from "./limits.js";

const DIALOGS = [
  { title: "Enter a result", right: "enter", Shown: EntryDialog, first: "haemoglobin", look: "primary" },
  { title: "Enter a transfusion or fluid", right: "enter", Shown: EntryDialog, first: "red_cells" },
  { title: "Own limits", right: "limit", Shown: LimitsDialog },
  { title: "Merge", right: "move", Shown: MergeDialog, worksInHours: true },
];

export function Actions({ patient }) {
  const [open, setOpen] = useState(null);
  const close = () => setOpen(null);
  const offered = DIALOGS.filter(({ right, worksInHours }) => can(right) && (worksInHours || hasTimestamps(patient)));
  function move(verb, route, effect, id = patient.id) {
    const work = () => post(path`patients/${id}/${route}`).then(refresh);
    return html`<${Confirmed} key=${verb} verb=${verb} title=${verb} work=${work}>
      <${Whom} patient=${patient} />
      <p>${effect}</p>
    <//>`;
  }
  const moves = [
    isDischarged(patient)
      ? move("Undo the discharge", "cancel-discharge", "The stay goes on, and whatever is still true alerts again.")
      : move("Discharge", "discharge", "The stay ends, the patient leaves the ward list, and open alerts end."),
    ...patient.merged_ids.map((id) =>
      move(`Unmerge ${id}`, "unmerge", `${id} becomes a patient again, with its own readings.`, id),
    ),
  ];
  return html`<div class="controls">
    ${offered.map((one) => html`<button class=${one.look} onClick=${() => setOpen(one)}>${one.title}</button>`)}
    ${can("move") && moves}
    ${Object.values(patient.monitoring.rules).flat().length > 0 && badge("This patient has their own limits.")}
    ${open && html`<${open.Shown} patient=${patient} title=${open.title} first=${open.first} close=${close} />`}
  </div>`;
}

function MergeDialog({ patient, close }) {
  const [other, setOther] = useState(null);
  async function find({ id }) {
    const record = await api(path`patients/${id.trim()}`).catch((error) => {
      throw error.status === 404 ? new Error(`There is no patient “${id}”.`) : error;
    });
    if (record.id === patient.id) throw new Error("That is this same record.");
    setOther(record);
  }
  async function merge() {
    await post(path`patients/${patient.id}/merge`, { into: other.id });
    location.hash = link("patient", { id: other.id });
    refresh();
  }
  const differing = Object.entries({ birth_date: "the birth dates", sex: "the sexes", name: "the names" })
    .filter(([field]) => other?.[field] && patient[field] && other[field] !== patient[field])
    .map(([, words]) => words);
  return html`<${Dialog} title="Merge two records of one patient" close=${close}>
    <${Whom} patient=${patient} />
    ${
      other
        ? html`<${Form} key="merge" work=${merge}>
          <p>Its readings and alerts move to this record, under whose id the patient goes on:</p>
          <${Whom} patient=${other} />
          ${
            differing.length > 0 &&
            html`<p class="problem">${capital(listed(differing))} differ. These may be two people.</p>`
          }
          <${Choices} close=${close} verb="Merge the records" />
        <//>`
        : html`<${Form} key="find" work=${find}>
          <${Field} label="Id of the record to keep"><input name="id" required autocomplete="off" /><//>
          <${Choices} close=${close} verb="Find" />
        <//>`
    }
  <//>`;
}
