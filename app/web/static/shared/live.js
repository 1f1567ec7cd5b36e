// Keeps what is shown up to date, and knows when it cannot. One event stream serves the whole tab.
import { now, pause, request } from "./api.js";
import { useEffect, useState } from "./ui.js";

const SILENCE_MS = 15_000;
const RETRY_MS = 2_000;
// The least time between loads, since each is audited.
const GAP_MS = { alert: 500, idle: 10_000 };
const feeds = new Set();

/** Calls `load(signal)` now, when an alert changes, and every few seconds. With `patient`, only their alerts count. */
export function useLive(load, { patient, inputs = [] } = {}) {
  const [state, setState] = useState({});
  useEffect(() => {
    const stop = new AbortController();
    const feed = { patient, gap: 0, triedAt: 0, loadIfDue, loadWithin };
    async function loadIfDue() {
      if (feed.isLoading || Date.now() - feed.triedAt < feed.gap) return;
      Object.assign(feed, { isLoading: true, gap: GAP_MS.idle });
      try {
        const data = await load(AbortSignal.any([stop.signal, AbortSignal.timeout(SILENCE_MS)]));
        Object.assign(feed, { loadedAt: now(), failure: null });
        if (!stop.signal.aborted) setState({ data, loadedAt: feed.loadedAt });
      } catch (error) {
        Object.assign(feed, { failure: error.message, gap: Math.min(feed.gap, RETRY_MS) });
      }
      Object.assign(feed, { isLoading: false, triedAt: Date.now() });
    }
    function loadWithin(milliseconds) {
      feed.gap = Math.min(feed.gap, milliseconds);
      loadIfDue();
    }
    feeds.add(feed);
    loadIfDue();
    return () => (stop.abort(), feeds.delete(feed));
  }, inputs);
  return state;
}

/** Reloads all that is live at once, as after a change that was made here. */
export const refresh = () => feeds.forEach((feed) => feed.loadWithin(0));

/** Keeps the event stream open. Returns any `fault` with its `detail`, and `loadedAt`, the time of what is shown. */
export function useConnection() {
  const [shown, setShown] = useState({});
  useEffect(() => {
    const stop = new AbortController(),
      stream = { heardAt: Date.now(), isDown: false };
    let shownState;
    function tick() {
      feeds.forEach((feed) => feed.loadIfDue());
      const isLost = stream.isDown || Date.now() - stream.heardAt > SILENCE_MS;
      const failure = [...feeds].find((feed) => feed.failure)?.failure,
        loadedAt = Math.min(...[...feeds].map((feed) => feed.loadedAt ?? Infinity));
      const fault = isLost ? "Connection lost" : failure && "Not updating",
        isLoaded = loadedAt < Infinity;
      const state = `${fault} ${isLoaded}`;
      if (state === shownState) return;
      shownState = state;
      setShown({ fault, detail: !isLost && failure, loadedAt: isLoaded && loadedAt });
    }
    // The service ends a stream every few minutes. Only a failure is a lost connection.
    (async () => {
      while (!stop.signal.aborted) {
        const next = pause(RETRY_MS);
        await listen(stream, stop.signal).catch(() => (stream.isDown = true));
        await next;
      }
    })();
    const ticker = setInterval(tick, 250);
    return () => (stop.abort(), clearInterval(ticker));
  }, []);
  return shown;
}

/** Reads one event stream until it ends or falls silent, and has each feed reload when one of its alerts changes. */
async function listen(stream, signal) {
  const silence = new AbortController();
  const watch = () => setTimeout(() => silence.abort(), SILENCE_MS);
  let timer = watch(),
    rest = "";
  try {
    const query = { kind: "alert" };
    const response = await request("events", { query, signal: AbortSignal.any([signal, silence.signal]) });
    const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
    refresh(); // Whatever happened while no stream was open.
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      clearTimeout(timer);
      [timer, stream.heardAt, stream.isDown] = [watch(), Date.now(), false];
      const lines = (rest + chunk.value).split("\n");
      rest = lines.pop();
      for (const line of lines.filter((line) => line.startsWith("data:"))) {
        const patient = JSON.parse(line.slice("data:".length)).patient_id;
        if (patient === undefined) continue; // A heartbeat.
        for (const feed of feeds) if ((feed.patient ?? patient) === patient) feed.loadWithin(GAP_MS.alert);
      }
    }
  } finally {
    clearTimeout(timer);
  }
}
