// A patient's numbers, as the ward, the handover and the patient's resultChannel page show them.
import { channelOf } from "../shared/channels.js";
import { age, count, hoursSince, moment } from "../shared/format.js";
import { classes, html } from "../shared/ui.js";
import { OLD_RESULT_HOURS, PER_G_DL } from "./beds.js";

const OLD_VITAL_HOURS = 4;
const SAME_PRESSURE_MINUTES = 30;
const NOTHING = html`<span class="quiet">–</span>`;

function Age({ time, oldAfter }) {
  const hours = hoursSince(time);
  return html`<span class=${hours >= oldAfter ? "age old" : "age"} title=${moment(time)}>${age(hours)}</span>`;
}

/** The newest result, with its change from the one before and its age. */
export function Result({ row: { last_measurement: result, change, channel, doesResultLead } }) {
  if (!result) return NOTHING;
  const resultChannel = channelOf(result.channel, result);
  const isOther = result.channel !== channel.name;
  const inResultsUnit = (amount) => (isOther ? (amount * PER_G_DL[result.channel]) / PER_G_DL[channel.name] : amount);
  return html`<span class=${classes("measured", doesResultLead && "leads")}>
      ${isOther && html`<small>${{ haematocrit: "Hct", haemoglobin: "Hb" }[resultChannel.name]} </small>`}
      ${isOther ? resultChannel.reading(result) : resultChannel.exact(result.value, result.bound, true)}
    </span>${" "}
    ${
      change &&
      html`<span class="change" title=${`Since ${moment(change.since)}`}>
      ${resultChannel.signed(inResultsUnit(change.amount))}
    </span>`
    }${" "}
    <${Age} time=${result.time} oldAfter=${OLD_RESULT_HOURS} />`;
}

export function Estimate({ row: { current, channel, doesResultLead, isEstimateTrusted } }) {
  if (!current) return NOTHING;
  return html`<span class=${classes("estimate", !isEstimateTrusted ? "distrusted" : !doesResultLead && "leads")}>
      ≈${channel.level(current.estimate)}
    </span>${" "}
    <span class="range">${channel.level(current.lower)}–${channel.level(current.upper)}</span>`;
}

export function Pulse({ row: { vitals: { heart_rate: pulse } = {} } }) {
  return pulse ? html`${Math.round(pulse.value)} <${Age} time=${pulse.time} oldAfter=${OLD_VITAL_HOURS} />` : NOTHING;
}

/** Systolic over diastolic pressure, or the mean pressure if that is much newer or the only one. */
export function Pressure({ row: { vitals: { systolic_bp: top, diastolic_bp: bottom, mean_bp: mean } = {} } }) {
  const apart = (one, other) => (Date.parse(one.time) - Date.parse(other.time)) / 60_000;
  const shown = mean && (!top || apart(mean, top) > SAME_PRESSURE_MINUTES) ? mean : top;
  if (!shown) return NOTHING;
  const second =
    bottom && top && Math.abs(apart(top, bottom)) <= SAME_PRESSURE_MINUTES ? Math.round(bottom.value) : "–";
  const words = shown === mean ? `mean ${Math.round(mean.value)}` : `${Math.round(top.value)}/${second}`;
  return html`${words} <${Age} time=${shown.time} oldAfter=${OLD_VITAL_HOURS} />`;
}

export const RedCells = ({ row: { red_cells: given } }) =>
  given ? html`${count(Math.round(given.millilitres))} mL <${Age} time=${given.last_at} />` : NOTHING;

export const Doubt = ({ label }) => html`<span class="doubt">${label}</span>`;
export const doubtInFull = ([label, why]) => html`<p><${Doubt} label=${label} />${why}</p>`;
