// From a prediction's answer to what is drawn.
import { channelOf } from "../shared/channels.js";
import { toHours } from "../shared/format.js";
import { html } from "../shared/ui.js";
import { Quiet, Table } from "../shared/widgets.js";

const STARTS = ["last_result", "training_mean"];
const RISE_LIMIT = "Held to just above the newest measurement, since only red cells would raise it more";

/** A part's label. The rise limit's own has an amount in the API's unit, so a site with another unit goes without. */
const labelOf = ({ kind, label }, { factor }) => (kind === "rise_limit" && factor !== 1 ? RISE_LIMIT : label);

/** The items sorted by time, with each time turned into hours. */
export const inOrder = (items) =>
  items.map((item) => ({ ...item, time: toHours(item.time) })).sort((one, other) => one.time - other.time);

/** A patient's estimates of one target, as `{time, estimate, lower, upper}` in order. */
export function pointsOf(patient, target) {
  const { estimate, lower, upper } = patient.targets[target];
  return inOrder(patient.time.map((time, i) => ({ time, estimate: estimate[i], lower: lower[i], upper: upper[i] })));
}

/** The parts of the last estimate: where it starts, then what moves it, largest first. */
export function Explanation({ target, estimates: { explanation, estimate, unit } }) {
  const channel = channelOf(target, { unit });
  const latest = explanation.parts.map((part) => ({ ...part, value: part.contribution.at(-1) }));
  const starts = latest.filter(({ kind, value }) => STARTS.includes(kind) && value);
  const moves = latest
    .filter(({ kind, value }) => !STARTS.includes(kind) && Math.abs(value) >= 0.005)
    .sort((one, other) => Math.abs(other.value) - Math.abs(one.value));
  const rows = [
    ...starts.map(({ label, value }) => [label, channel.level(value)]),
    ...moves.map((part) => [labelOf(part, channel), channel.signed(part.value, 1)]),
    ["Estimate", channel.withUnit(channel.level(estimate.at(-1)))].map((words) => html`<strong>${words}</strong>`),
  ];
  return html`<div class="sums"><${Table} headings=${["Part", channel.unit ?? "Amount"]} rows=${rows} isNarrow /></div>
    <${Quiet}>This is the model's arithmetic, not a cause in the patient.<//>`;
}
