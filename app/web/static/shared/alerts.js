// Alerts as every page shows them.
import { path, post } from "./api.js";
import { capital, chance } from "./format.js";
import { refresh } from "./live.js";
import { worded } from "./notices.js";
import { classes, html } from "./ui.js";

export const PRIORITIES = ["high", "medium", "low"];
export const isActive = (alert) => alert.status === "active";

/** An alert's priority, shown by colour, shape and word. It is filled until the alert is acknowledged. */
export const Priority = ({ alert: { priority, status, category } }) =>
  html`<span class=${classes("priority", priority, status, category)}>
    <i aria-hidden="true" />${category === "technical" ? "Fault" : capital(priority)}
    ${category === "technical" && html`<span class="unseen"> (${priority})</span>`}
    ${status === "acknowledged" && html` ✓<span class="unseen"> acknowledged</span>`}
  </span>`;

export const AlertLine = ({ alert }) =>
  html`<p class=${classes("alert", alert.status)}>
    ${alert.status === "resolved" ? html`<strong>Resolved:</strong>` : html`<${Priority} alert=${alert} />`}
    ${" "}${worded(alert.notice)}
  </p>`;

/** An alert in a few words, for a line of the ward list. Its message says it in full. */
export function headline({ kind, category, value, threshold, side, notice }, channel) {
  if (value === null && category === "clinical" && kind !== "no_response") return worded(notice);
  const words = {
    measured: () => `Measured ${side} ${channel.limit(threshold)}`,
    drop: () => `Measured fall of ${channel.level(value)}`,
    no_response: () => "No rise after red cells",
    shock: () => `Shock index ${value.toFixed(1)}`,
    probability: () => `${chance(value)} chance ${side} ${channel.limit(threshold)}`,
    fall: () => `Estimated fall of ${channel.level(value)}`,
    fall_probability: () => `${chance(value)} chance of a fall`,
    failed_update: () => "Not updated",
    // The row has its own mark for these.
    stale: () => "",
    unusable_result: () => "",
  };
  return words[kind]?.() ?? worded(notice);
}

/** Acknowledges an episode's alerts that were `shown`. One that has come or worsened since stays active. */
export async function acknowledge(episode, shown, note) {
  const times = shown.filter((alert) => alert.episode_id === episode).map((alert) => alert.alerted_at);
  const seen = times.reduce((newest, time) => (isLater(time, newest) ? time : newest));
  await post(path`episodes/${episode}/acknowledge`, { note: note || null, seen });
  refresh();
}

// Compares times as text, since a Date drops the microseconds. The Z would sort after a decimal point.
const isLater = (one, other) => one.replace("Z", "") > other.replace("Z", "");
