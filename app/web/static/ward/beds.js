// The ward as rows: what each says of its patient, and how much that patient needs looking at.
import { isActive } from "../shared/alerts.js";
import { api, list } from "../shared/api.js";
import { channelOf } from "../shared/channels.js";
import { age, bedOf, inNaturalOrder, moment, toHours } from "../shared/format.js";
import { worded } from "../shared/notices.js";

const FRESH_HOURS = 2;
export const OLD_RESULT_HOURS = 24;
const OF_ESTIMATES = ["probability", "fall", "fall_probability"];
export const PER_G_DL = { haemoglobin: 1, haematocrit: 3 };
const NEED = { high: 0, medium: 1, doubt: 2, low: 3, unwatched: 4, none: 5 };

/** Loads a row for every patient, watched or not, and the open alerts about the whole site. */
export async function loadWard(signal) {
  const [watched, unwatched, technical] = await Promise.all([
    api("ward", { query: { whole: true }, signal }),
    list("ward/unwatched", { signal }),
    list("alerts", { query: { status: "open", category: "technical" }, signal }),
  ]);
  const rows = [...watched.items, ...unwatched.items].map(rowOf);
  if (watched.items.length < watched.total) throw new Error("The ward has more patients than this page can show.");
  return { rows, siteAlerts: technical.items.filter((alert) => !alert.patient_id) };
}

/** Makes a row, with its doubts and its need of attention, from a ward entry or an unwatched patient. */
export function rowOf(entry, rank = 0) {
  const { patient_id: id, model, current, last_measurement: measured, alerts = [] } = entry;
  const target = entry.target ?? measured?.channel;
  const channel = target && channelOf(target, { unit: current?.unit });
  const level = measured && (measured.value * (PER_G_DL[target] ?? 1)) / (PER_G_DL[measured.channel] ?? 1);
  const resultAge = measured && toHours(entry.updated_at) - toHours(measured.time);
  const isWatched = "model" in entry;
  const doubts = isWatched ? doubtsOf(entry, resultAge) : [["Not watched", `${entry.reason} Nothing will alert.`]];
  const shownAlerts = alerts.filter((alert) => alert.kind !== "no_model");
  const [first] = shownAlerts;
  const top = shownAlerts.find((alert) => alert.category === "clinical" && alert.priority === first.priority) ?? first;
  const isLowBad = target in PER_G_DL;
  const isWorse = current && (!isLowBad || level <= current.estimate + 0.05 * PER_G_DL[target]);
  return {
    ...entry,
    id,
    key: JSON.stringify([id, model, target]),
    rank,
    channel,
    alerts: shownAlerts,
    top,
    doubts,
    isWatched,
    isEstimateTrusted: Boolean(current && !entry.stale && !current.cold),
    doesResultLead: Boolean(
      measured && (!current || entry.stale || resultAge < FRESH_HOURS || measured.bound || isWorse),
    ),
    lowest: isLowBad ? Math.min(level ?? Infinity, current?.estimate ?? Infinity) / PER_G_DL[target] : Infinity,
    need: Math.min(
      NEED[top?.priority ?? "none"],
      !(isWatched || measured) ? NEED.unwatched : doubts.length ? NEED.doubt : NEED.none,
    ),
  };
}

/** Why the row cannot be taken at its word: each a label, and a sentence. */
function doubtsOf(entry, resultAge) {
  const { current, muted_until: mutedUntil } = entry;
  const doubts = [
    entry.alerts.some((alert) => alert.kind === "unusable_result") && ["Unusable result", "A result is missing here."],
    entry.behind && ["Result waiting", "A result has arrived that is not shown yet."],
    !current && ["No estimate", entry.problem_notice ? worded(entry.problem_notice) : ""],
    current && entry.stale && staleness(entry),
    mutedUntil && ["Muted", `Some rules are muted for this patient until ${moment(mutedUntil)}.`],
    current && !entry.last_measurement && ["No result", "With no result, the estimate is little more than an average."],
    resultAge >= OLD_RESULT_HOURS && ["Old result", `The last result is ${age(resultAge)} old.`],
  ];
  return doubts.filter(Boolean);
}

/** The doubt about an estimate whose vitals are absent or old, or whose update is overdue. */
function staleness({ vitals_age_hours: hours, stale_after_hours: limit }) {
  const doubt = (label, words = label) => [label, `${words}. Do not rely on the estimate.`];
  if (hours === null) return doubt("No vitals");
  return hours < limit ? doubt("Overdue") : doubt(`No vitals ${age(hours)}`, `No vitals for ${age(hours)}`);
}

const restsOnEstimate = (row) => Number(OF_ESTIMATES.includes(row.top?.kind));
const isSeen = (row) => Number(!row.alerts.some(isActive));

export const ORDERS = {
  need: (one, other) =>
    one.need - other.need ||
    isSeen(one) - isSeen(other) ||
    restsOnEstimate(one) - restsOnEstimate(other) ||
    one.lowest - other.lowest ||
    one.rank - other.rank,
  bed: (one, other) =>
    !bedOf(one.location) - !bedOf(other.location) ||
    inNaturalOrder(one.location?.ward ?? "", other.location?.ward ?? "") ||
    inNaturalOrder(bedOf(one.location), bedOf(other.location)) ||
    inNaturalOrder(one.id, other.id),
};

export const orderNamed = (name) => (name === "bed" ? "bed" : "need");

export const GROUPS = {
  alerting: { label: "With an alert", has: (row) => row.alerts.length > 0 },
  doubtful: { label: "In doubt", has: (row) => row.isWatched && row.doubts.length > 0 },
  unwatched: { label: "Not watched", has: (row) => !row.isWatched },
};
export const needsAttention = (row) => row.need < NEED.none;
export const patientsIn = (rows) => new Set(rows.map((row) => row.id)).size;

/** Care units are named as the feed names them. Patients who are in none are a unit of their own. */
const NO_UNIT = "(no care unit)";
export const unitOf = (row) => row.location?.ward || NO_UNIT;
export const inUnit = (rows, unit) => (unit ? rows.filter((row) => unitOf(row) === unit) : rows);
