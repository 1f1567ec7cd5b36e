// Keeps a page up to date from the event stream, and says so loudly when it cannot.
import { pause, request } from "./api.js";
import { fill, h } from "./dom.js";
import { moment } from "./format.js";

const SILENCE_MS = 15_000;
const RETRY_MS = 2_000;
// The least time between loads. Each is audited, and a busy ward has many estimates a second.
const GAP_MS = { alert: 500, estimate: 10_000, idle: 30_000 };

/**
 * Calls `load(signal)` now and whenever something changes, until `signal` aborts. `content` is marked while it is not
 * live. Gives a `badge` and a `banner` to show, and `reload` to ask for a load.
 */
export function keepLive({ content, load, query, signal }) {
  const badge = h("span", { class: "badge" }, "Connecting…");
  const banner = h("div", { class: "banner", role: "alert" });
  let heardAt = Date.now(),
    triedAt = 0,
    loadedAt = null,
    gap = 0,
    loading = false;
  let streamIsDown = false,
    failure = null,
    shown = null;

  function show() {
    const lost = streamIsDown || Date.now() - heardAt > SILENCE_MS;
    const state = lost ? "Connection lost" : failure ? "Not updating" : loadedAt && "Live";
    if (state === shown) return;
    shown = state;
    const live = state === "Live" || !state;
    content.classList.toggle("not-live", !live);
    badge.className = live ? "badge live" : "badge alarm";
    fill(badge, live ? `● ${state ?? "Connecting…"}` : "✕ Not live");
    fill(
      banner,
      !live && [
        h("strong", {}, `✕ ${state}. `),
        !lost && `${failure} `,
        loadedAt && `What you see is from ${moment(loadedAt)}, and new alerts may not appear. `,
        "Trying again…",
      ],
    );
  }

  async function loadIfDue() {
    if (loading || Date.now() - triedAt < gap) return;
    [loading, gap] = [true, GAP_MS.idle];
    try {
      await load(AbortSignal.any([signal, AbortSignal.timeout(SILENCE_MS)]));
      [loadedAt, failure] = [Date.now(), null];
    } catch (error) {
      [failure, gap] = [error.message, Math.min(gap, RETRY_MS)];
    }
    [loading, triedAt] = [false, Date.now()];
    show();
  }

  function loadWithin(milliseconds) {
    gap = Math.min(gap, milliseconds);
    loadIfDue();
  }

  async function listen() {
    const silence = new AbortController();
    const watch = () => setTimeout(() => silence.abort(), SILENCE_MS);
    let timer = watch(),
      rest = "";
    try {
      const response = await request("events", { query, signal: AbortSignal.any([signal, silence.signal]) });
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      loadWithin(0); // Whatever happened while no stream was open.
      for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
        clearTimeout(timer);
        [timer, heardAt, streamIsDown] = [watch(), Date.now(), false];
        const lines = (rest + chunk.value).split("\n");
        rest = lines.pop();
        for (const line of lines) {
          const kind = line.match(/^event: ?(\S+)/)?.[1];
          if (kind && kind !== "heartbeat") loadWithin(kind === "estimate" ? GAP_MS.estimate : GAP_MS.alert);
        }
      }
    } finally {
      clearTimeout(timer);
    }
  }

  // The service ends a stream every few minutes. Only a failure is a lost connection.
  (async () => {
    while (!signal.aborted) {
      const next = pause(RETRY_MS);
      await listen().catch(() => (streamIsDown = true));
      show();
      await next;
    }
  })();
  const ticker = setInterval(() => (show(), loadIfDue()), 250);
  signal.addEventListener("abort", () => clearInterval(ticker));
  return { badge, banner, reload: () => loadWithin(0) };
}
