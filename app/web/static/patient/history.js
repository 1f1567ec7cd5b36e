// Loads one span of a stay. Estimates are asked for on a fixed grid and vitals are capped, so any span is quick.
import { vitalsOf } from "../plots/timeline.js";
import { inOrder, pointsOf } from "../plots/trajectory.js";
import { api, list, path } from "../shared/api.js";
import { channelOf } from "../shared/channels.js";
import { count, toDate, toHours } from "../shared/format.js";
import { allWorded } from "../shared/notices.js";
import { hasTimestamps } from "./identity.js";

const GRID_STEPS = 120;
const TIMES_PER_REQUEST = 180; // Keeps a URL under the 8 KiB that proxies allow.
const MOST_READINGS = 2000;
const SECOND = 1 / 3600;

/** Loads the estimates, results and other channels within `range`, with their warnings in words. */
export async function loadHistory({ patient, charted, version, target, range, signal }) {
  const timestamps = hasTimestamps(patient),
    route = path`patients/${patient.id}`;
  const sent = (time) => (timestamps ? toDate(time).toISOString() : time);
  const [start, end] = range,
    warnings = [];

  async function readings(channel, most) {
    const query = { channel, start: sent(start), end: sent(end) };
    const { items, total } = await list(`${route}/readings`, { query, signal, most });
    if (items.length < total) {
      const name = channelOf(channel, version.channels[channel]).label;
      warnings.push(
        `${name}: the newest ${count(items.length)} of ${count(total)} readings are drawn. Choose a shorter span.`,
      );
    }
    return inOrder(items.filter((item) => item.stands && item.value !== null));
  }

  const inSpan = inOrder(charted.filter((item) => item.stands)).filter(({ time }) => start <= time && time <= end);
  const others = Object.groupBy(
    inSpan.filter((item) => item.channel !== target),
    (item) => item.channel,
  );
  const names = vitalsOf(version);
  const [results, ...vitals] = await Promise.all([
    readings(target),
    ...names.map((name) => readings(name, MOST_READINGS)),
  ]);
  const grid = Array.from({ length: GRID_STEPS }, (_, step) => start + ((end - start) * step) / GRID_STEPS);
  const jumps = results.map(({ time }) => time + (version.settings.horizon_hours ?? 0));
  const around = jumps.length <= GRID_STEPS ? jumps.flatMap((time) => [time, time + SECOND]) : [];
  const times = [
    ...new Set(
      [...grid, ...around, end]
        .filter((time) => time <= end)
        .sort((a, b) => a - b)
        .map(sent),
    ),
  ];

  const points = [];
  let latest;
  while (times.length) {
    const at = times.splice(0, TIMES_PER_REQUEST);
    const query = { model: version.model, version: version.version, at, explain: !times.length };
    const answer = await api(`${route}/trajectory`, { query, signal });
    [latest] = answer.patients;
    points.push(...pointsOf(latest, target));
    warnings.push(...allWorded([...answer.notices, ...latest.notices]));
  }
  return {
    timestamps,
    points,
    results,
    warnings,
    series: { ...others, ...Object.fromEntries(names.map((name, index) => [name, vitals[index]])) },
    latest: latest.targets[target],
  };
}

/** The latest stay's first and last time. One that is being followed lasts until now. */
export function boundsOf({ stays: [stay] }, entry) {
  const last = entry?.current?.time ?? stay.last_reading;
  // A browser drops microseconds, which would leave the last reading out.
  return [toHours(stay.start), toHours(last) + (typeof last === "string" ? SECOND / 1000 : 0)];
}
