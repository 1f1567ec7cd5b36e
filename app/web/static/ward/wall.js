// The ward for a screen that nobody touches: as large as fits, with nothing to scroll to.
import { AlertLine } from "../shared/alerts.js";
import { clock, count, counted } from "../shared/format.js";
import { useSize } from "../shared/hooks.js";
import { useLive } from "../shared/live.js";
import { html, useEffect } from "../shared/ui.js";
import { link } from "../shared/widgets.js";
import { inUnit, loadWard, needsAttention, orderNamed, ORDERS, patientsIn } from "./beds.js";
import { useChangeMarks } from "./steady.js";
import { WardTable } from "./table.js";

const ROW_EMS = 1.72;
const WIDTH_EMS = 90;
const SMALLEST_PIXELS = 13;
const NARROWEST_PIXELS = 1100;

export function WallPage({ parameters: { unit, order } }) {
  const { data, loadedAt } = useLive(loadWard);
  const marks = useChangeMarks(data?.rows);
  const [place, width, height] = useSize();
  useEffect(keepAwake, []);

  const all = inUnit(data?.rows ?? [], unit).toSorted(ORDERS.need);
  const isWide = innerWidth > NARROWEST_PIXELS;
  const size = Math.max(SMALLEST_PIXELS, Math.floor(Math.min(width / WIDTH_EMS, height / (all.length + 1) / ROW_EMS)));
  // If not all fit, those in most need stay, whatever the order.
  const fitting = isWide ? Math.max(0, Math.floor(height / size / ROW_EMS) - 1) : all.length;
  const rows = all.slice(0, fitting).sort(ORDERS[orderNamed(order)]),
    left = all.slice(fitting);
  return html`<div class="toolbar">
      <h1>${unit || "All care units"}</h1>
      <span>${data && `${counted(patientsIn(all), "patient")}, at ${clock(new Date(loadedAt))}`}</span>
      ${left.length > 0 && html`<${LeftOut} rows=${left} />`}
      <span class="spacer" />
      <button onClick=${toggleFullScreen}>Full screen</button>
      <a class="button" href=${link("ward", { unit, order })}>Leave the wall display</a>
    </div>
    <div>${data?.siteAlerts.map((alert) => html`<${AlertLine} alert=${alert} />`)}</div>
    <div class="wall" ref=${place} style=${{ fontSize: isWide ? `${size}px` : "" }}>
      <${WardTable} rows=${rows} marks=${marks} isFixed />
    </div>`;
}

const LeftOut = ({ rows }) =>
  html`<strong class="hidden-count">
    ${count(patientsIn(rows))} do not fit, of whom ${count(patientsIn(rows.filter(needsAttention)))} need attention.
    Choose a care unit on the ward page.
  </strong>`;

const toggleFullScreen = () =>
  document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen();

/** Keeps the screen from sleeping, where the browser allows it. Returns the function that lets it sleep again. */
function keepAwake() {
  let lock;
  const ask = () =>
    navigator.wakeLock?.request().then(
      (given) => (lock = given),
      () => {},
    );
  ask();
  document.addEventListener("visibilitychange", ask);
  return () => (document.removeEventListener("visibilitychange", ask), lock?.release());
}
