// A list that does not move under someone's hand, and says what has changed in it.
import { useEvery } from "../shared/hooks.js";
import { useRef, useState } from "../shared/ui.js";

const MARKED_MS = 120_000;
const LET_GO_MS = 1000;
const IDLE_MS = 45_000;

/**
 * Holds the order of the rows while someone is using the list.
 *
 * While the pointer or the focus is in the list, rows keep their places: a new one goes last, and one that has gone
 * stays as a gap. `above` is whatever stands over the list, and is held too. A new `view` starts afresh, and so does
 * a list that no one has touched for a while, since a mouse is often left lying on it.
 */
export function useHeldOrder(rows, above, view) {
  const [inside, setInside] = useState({ pointer: false, focus: false });
  const [sorts, setSorts] = useState(0);
  const last = useRef({}),
    timer = useRef(),
    touchedAt = useRef(0);
  const orderKey = `${sorts} ${view}`;
  const isInUse = (inside.pointer || inside.focus) && Date.now() - touchedAt.current < IDLE_MS;
  if (isInUse && last.current.orderKey === orderKey) {
    const byKey = new Map(rows.map((row) => [row.key, row]));
    const kept = last.current.rows.map((row) => byKey.get(row.key) ?? (row.hasLeft ? row : { ...row, hasLeft: true }));
    const placed = new Set(kept.map((row) => row.key));
    last.current.rows = [...kept, ...rows.filter((row) => !placed.has(row.key))];
  } else last.current = { orderKey, rows, above };
  const shown = last.current;
  const set = (change) => setInside((before) => ({ ...before, ...change }));
  const touch = () => (touchedAt.current = Date.now());
  const point = () => (touch(), clearTimeout(timer.current), inside.pointer || set({ pointer: true }));
  return {
    ...shown,
    isOutOfOrder:
      shown.above.length !== above.length ||
      shown.rows.length !== rows.length ||
      rows.some((row, place) => shown.rows[place].key !== row.key),
    sortNow: () => setSorts(sorts + 1),
    listeners: {
      onPointerMove: point,
      onPointerDown: point,
      onKeyDown: touch,
      // Not at once, since a finger leaves between two taps.
      onPointerLeave: () => (timer.current = setTimeout(() => set({ pointer: false }), LET_GO_MS)),
      // A click leaves the focus behind it, but only the keyboard goes on using it.
      onFocusIn: ({ target }) => (touch(), set({ focus: target.matches(":focus-visible") })),
      onFocusOut: (event) => set({ focus: event.currentTarget.contains(event.relatedTarget) }),
    },
  };
}

/** Returns a word such as "New result" for each row that has changed in the last two minutes, by the row's key. */
export function useChangeMarks(rows) {
  const [, tick] = useState();
  const memory = useRef({ rows: null, before: null, marks: {} }).current;
  useEvery(10_000, () => tick({}));
  if (rows && rows !== memory.rows) {
    for (const row of memory.before ? rows : []) {
      const word = changeIn(row, memory.before.get(row.key));
      if (word) memory.marks[row.key] = [word, Date.now()];
    }
    Object.assign(memory, { rows, before: new Map(rows.map((row) => [row.key, row])) });
  }
  const recent = Object.entries(memory.marks).filter(([, [, at]]) => Date.now() - at < MARKED_MS);
  memory.marks = Object.fromEntries(recent);
  return Object.fromEntries(recent.map(([key, [word]]) => [key, word]));
}

function changeIn(row, before) {
  if (!before) return "New";
  const differs = (name) => JSON.stringify(row[name]) !== JSON.stringify(before[name]);
  const alerted = new Set(before.alerts.map((alert) => alert.alerted_at));
  if (differs("last_measurement")) return "New result";
  if (row.alerts.some((alert) => !alerted.has(alert.alerted_at))) return "New alert";
  if (differs("red_cells")) return "Red cells";
  return differs("location") ? "Moved" : row.need !== before.need && "Changed";
}
