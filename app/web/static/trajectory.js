// From a prediction's answer to what is drawn.
import { h } from "./dom.js";
import { level, signed, toHours, withUnit } from "./format.js";
import { quiet, table } from "./widgets.js";

const STARTS = ["last_result", "training_mean"];

export const inOrder = (items) =>
  items.map((item) => ({ ...item, time: toHours(item.time) })).sort((one, other) => one.time - other.time);

export function pointsOf(patient, target) {
  const { estimate, lower, upper } = patient.targets[target];
  return inOrder(patient.time.map((time, i) => ({ time, estimate: estimate[i], lower: lower[i], upper: upper[i] })));
}

/** The parts of the last estimate: where it starts, then what moves it, largest first. */
export function explanation({ explanation: { parts }, estimate, unit }) {
  const latest = parts.map((part) => ({ ...part, value: part.contribution.at(-1) }));
  const starts = latest.filter(({ kind, value }) => STARTS.includes(kind) && value);
  const moves = latest
    .filter(({ kind, value }) => !STARTS.includes(kind) && Math.abs(value) >= 0.005)
    .sort((one, other) => Math.abs(other.value) - Math.abs(one.value));
  const total = ["Estimate", withUnit(level(estimate.at(-1)), unit)].map((words) => h("strong", {}, words));
  const rows = [
    ...starts.map(({ label, value }) => [label, level(value)]),
    ...moves.map(({ label, value }) => [label, `${value < 0 ? "↓" : "↑"} ${signed(value)}`]),
    total,
  ];
  return [
    h("div", { class: "sums" }, table(["Part", unit ?? "Amount"], rows)),
    quiet("This is the model's arithmetic, not a cause in the patient."),
  ];
}
