// Who and where. Every change to a patient's record is confirmed under it.
import { fullDate, joined, placeOf } from "../shared/format.js";
import { html } from "../shared/ui.js";
import { link } from "../shared/widgets.js";

const about = ({ age, sex, birth_date: born }) =>
  joined([sex, age !== null && `${Math.floor(age)} years`, born && `born ${fullDate(`${born}T12:00`)}`]);

/** Whether the patient's times are timestamps, and not hours since some start. */
export const hasTimestamps = (patient) => patient.time_kind === "timestamp";

export const isDischarged = ({ stays, visits, location }) =>
  !location && (stays.length ? stays[0].discharged !== null : visits.some((visit) => visit.until));
const whereabouts = (patient) => placeOf(patient.location) || (isDischarged(patient) ? "Discharged" : "No bed");

export const Identity = ({ patient }) =>
  html`<div class="identity">
    <a href=${link("ward")}>← Ward</a>
    <strong>${whereabouts(patient)}</strong>
    <h1>${patient.id}</h1>
    ${patient.name && html`<strong>${patient.name}</strong>`}
    <span>${about(patient)}</span>
  </div>`;

export const Whom = ({ patient }) =>
  html`<p class="whom">
    <strong>${joined([whereabouts(patient), patient.id, patient.name], " · ")}</strong><br />
    ${about(patient)}
  </p>`;
