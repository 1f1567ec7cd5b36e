// One patient: the present, the course, alerts, and the record of results and transfusions.
import { AlertLine } from "../shared/alerts.js";
import { api, list, path } from "../shared/api.js";
import { chance, joined, moment } from "../shared/format.js";
import { useLive } from "../shared/live.js";
import { allWorded, worded } from "../shared/notices.js";
import { html, useState } from "../shared/ui.js";
import { byId, Callout, Card, link, Loading, Problem, Quiet, Warnings } from "../shared/widgets.js";
import { rowOf } from "../ward/beds.js";
import { Doubt, doubtInFull, Estimate, Pressure, Pulse, RedCells, Result } from "../ward/cells.js";
import { Episodes } from "../ward/table.js";
import { Actions } from "./actions.js";
import { Course, loadCourse, Reasons } from "./course.js";
import { Identity } from "./identity.js";
import { Record } from "./record.js";

const RESOLVED_SHOWN = 3;
const MOST_CHARTED = 2000;

export function PatientPage({ parameters: { id = "", model, target } }) {
  const [view, setView] = useState({ hours: 24, end: null });
  const { data } = useLive(load, { patient: id, inputs: [view] });

  async function load(signal) {
    const patient = await api(path`patients/${id}`, { signal }).catch((error) => {
      if (error.status !== 404) throw error;
    });
    if (!patient) return {};
    const [open, resolved, charted] = await Promise.all([
      list("alerts", { query: { patient_id: patient.id, status: "open" }, signal }),
      api("alerts", { query: { patient_id: patient.id, status: "resolved", limit: RESOLVED_SHOWN }, signal }),
      list(path`patients/${patient.id}/readings`, { query: { charted: true }, signal, most: MOST_CHARTED }),
    ]);
    const entry = patient.ward.find((one) => one.model === model && one.target === target) ?? patient.ward[0];
    const course = await loadCourse({ patient, entry, charted: charted.items, model, target, view, signal });
    return { patient, entry, course, open: open.items, resolved: resolved.items, charted };
  }

  if (!data) return html`<h1>${id}</h1><${Loading} />`;
  const { patient, entry, course, open, resolved, charted } = data;
  if (!patient)
    return html`<h1>${id}</h1><${Problem} text="There is no such patient." /><a href=${link("ward")}>← Ward</a>`;
  const order = entry?.alerts.map(byId) ?? [];
  const urgentFirst = open.toSorted((one, other) => order.indexOf(one.id) - order.indexOf(other.id));
  return html`<${Identity} patient=${patient} />
    ${patient.id !== id && html`<${Callout}>The record ${id} has been merged into this one.<//>`}
    ${
      entry
        ? html`<${Present} row=${rowOf(entry)} />`
        : html`<${Callout}><${Doubt} label="Not watched" />Nothing here is of the present, and nothing will alert.<//>`
    }
    <${Actions} patient=${patient} />
    <div class="columns">
      <div>
        <${Course} course=${course} entry=${entry} view=${view} setView=${setView} />
        <${Record} patient=${patient} charted=${charted} />
      </div>
      <div>
        <section class="card first">
          <h2>Alerts</h2>
          ${!open.length && html`<${Quiet}>None open.<//>`}
          <${Episodes} alerts=${urgentFirst} more=${alertHistory} />
          ${resolved.map((alert) => html`<${AlertLine} alert=${alert} />${alertHistory(alert)}`)}
        </section>
        ${course.latest && html`<${Card} title="Why the estimate moved"><${Reasons} course=${course} /><//>`}
      </div>
    </div>`;
}

/** When an alert was raised, acknowledged and resolved, with its note and how it ended. */
function alertHistory(alert) {
  const steps = [
    `Raised ${moment(alert.raised_at)}`,
    alert.acknowledged_at && `acknowledged ${moment(alert.acknowledged_at)} by ${alert.acknowledged_by}`,
    alert.resolved_at && `resolved ${moment(alert.resolved_at)}`,
  ];
  const resolution = alert.resolution_notice && ` ${worded(alert.resolution_notice)}`;
  return html`<${Quiet}>${joined(steps)}.${alert.note && ` Note: ${alert.note}`}${resolution}<//>`;
}

/** The card of the patient's newest result, estimate and vitals. */
function Present({ row }) {
  const { channel, current, doubts } = row;
  const fact = (label, value) => html`<div><h3>${label}</h3>${value}</div>`;
  const chances = Object.entries(row.isEstimateTrusted ? current.probability_below : {})
    .sort(([one], [other]) => other - one)
    .map(
      ([level, share]) => html`<div><span class="quiet">under ${channel.limit(level)}: </span>${chance(share)}</div>`,
    );
  return html`<section class=${doubts.length ? "card doubtful" : "card"}>
    <h2 class="unseen">Now</h2>
    ${doubts.map(doubtInFull)}
    <div class="facts">
      ${fact(
        channel ? joined([`Last ${channel.words} result`, channel.unit]) : "Last result",
        html`<${Result} row=${row} />`,
      )}
      ${fact("Estimate now, 90% range", html`<${Estimate} row=${row} />`)}
      ${chances.length > 0 && fact("Estimated chance", chances)}
      ${fact("Pulse", html`<${Pulse} row=${row} />`)} ${fact("Pressure", html`<${Pressure} row=${row} />`)}
      ${fact("Red cells in this stay", html`<${RedCells} row=${row} />`)}
    </div>
    <${Warnings} texts=${allWorded(current?.notices)} />
    <${Quiet}>${current?.assumption}<//>
  </section>`;
}
