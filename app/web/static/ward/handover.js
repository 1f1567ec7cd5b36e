// The ward on one sheet of paper, by bed.
import { AlertLine } from "../shared/alerts.js";
import { clock, counted, fullDate } from "../shared/format.js";
import { useLive } from "../shared/live.js";
import { signedInAs } from "../shared/rights.js";
import { html } from "../shared/ui.js";
import { link, Loading, Quiet } from "../shared/widgets.js";
import { inUnit, loadWard, ORDERS, patientsIn } from "./beds.js";
import { WardTable } from "./table.js";

export function HandoverPage({ parameters: { unit } }) {
  const { data, loadedAt } = useLive(loadWard);
  if (!data) return html`<h1>Handover</h1><${Loading} />`;
  const rows = inUnit(data.rows, unit).toSorted(ORDERS.bed);
  const stamp = `${fullDate(loadedAt)}, ${clock(new Date(loadedAt))}`;
  return html`<div class="toolbar">
      <h1>Handover: ${unit || "all care units"}</h1>
      <strong>${stamp}</strong>
      <span>${counted(patientsIn(rows), "patient")}. Printed by ${signedInAs()}.</span>
      <span class="spacer" />
      <button class="primary" onClick=${() => print()}>Print</button>
      <a class="button" href=${link("ward", { unit })}>Back to the ward</a>
    </div>
    ${data.siteAlerts.map((alert) => html`<${AlertLine} alert=${alert} />`)}
    <${WardTable} rows=${rows} stamp=${stamp} isFixed />
    <${Quiet}>
      Ages count back from the time above. ≈ marks an estimate, which assumes that no red cells were given unless they
      are on record.
    <//>`;
}
