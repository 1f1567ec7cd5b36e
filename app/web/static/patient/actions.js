// What can be done to a patient's record.
import { api, path, post } from "../shared/api.js";
import { refresh } from "../shared/live.js";
import { can } from "../shared/rights.js";
import { html, useState } from "../shared/ui.js";
import { Choices, Confirmed, Dialog, Field, Form, link } from "../shared/widgets.js";
import { EntryDialog } from "./entry.js";
import { isDischarged, Whom } from "./identity.js";
import { LimitsDialog } from "./limits.js";

export function Actions({ patient }) {
  const [open, setOpen] = useState(null);
  const isTimed = patient.time_kind === "timestamp";
  const dialogs = [
    can("enter") && isTimed && ["Enter a result", EntryDialog, "haemoglobin"],
    can("enter") && isTimed && ["Enter a transfusion or fluid", EntryDialog, "red_cells"],
    can("limit") && isTimed && ["Own limits", LimitsDialog],
    can("move") && ["Merge", MergeDialog],
  ].filter(Boolean);
  const [title, Shown, first] = dialogs.find(([words]) => words === open) ?? [];
  const change = (verb, id, route, effect) =>
    html`<${Confirmed} key=${verb} verb=${verb} title=${verb} work=${() => post(path`patients/${id}/${route}`).then(refresh)}>
      <${Whom} patient=${patient} />
      <p>${effect}</p>
    <//>`;
  return html`<div class="controls">
    ${dialogs.map(([words], index) => html`<button class=${index || !can("enter") ? "" : "primary"} onClick=${() => setOpen(words)}>${words}</button>`)}
    ${
      can("move") && [
        isDischarged(patient)
          ? change(
              "Undo the discharge",
              patient.id,
              "cancel-discharge",
              "The stay goes on, and whatever is still true alerts again.",
            )
          : change(
              "Discharge",
              patient.id,
              "discharge",
              "The stay ends, the patient leaves the ward list, and open alerts end.",
            ),
        ...patient.merged_ids.map((id) =>
          change(`Unmerge ${id}`, id, "unmerge", `${id} becomes a patient again, with its own readings.`),
        ),
      ]
    }
    ${Object.values(patient.monitoring.rules).flat().length > 0 && html`<span class="badge">This patient has their own limits.</span>`}
    ${Shown && html`<${Shown} patient=${patient} title=${title} first=${first} close=${() => setOpen(null)} />`}
  </div>`;
}

function MergeDialog({ patient, close }) {
  const [other, setOther] = useState(null);
  async function find({ id }) {
    const found = await api(path`patients/${id.trim()}`).catch((error) => {
      throw error.status === 404 ? new Error(`There is no patient “${id}”.`) : error;
    });
    if (found.id === patient.id) throw new Error("That is this same record.");
    setOther(found);
  }
  async function merge() {
    await post(path`patients/${patient.id}/merge`, { into: other.id });
    location.hash = link("patient", { id: other.id });
    refresh();
  }
  const differences = { birth_date: "birth dates", sex: "sexes", name: "names" };
  const differing = Object.keys(differences).filter(
    (name) => other?.[name] && patient[name] && other[name] !== patient[name],
  );
  return html`<${Dialog} title="Merge two records of one patient" close=${close}>
    <${Whom} patient=${patient} />
    ${
      other
        ? html`<${Form} key="merge" work=${merge}>
          <p>Its readings and alerts move to this record, under whose id the patient goes on:</p>
          <${Whom} patient=${other} />
          ${
            differing.length > 0 &&
            html`<p class="problem">The ${differing.map((name) => differences[name]).join(" and the ")} differ. These may be two people.</p>`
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
