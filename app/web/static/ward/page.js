// The ward list, with its filters.
import { count, inNaturalOrder, placeOf } from "../shared/format.js";
import { useLive } from "../shared/live.js";
import { can } from "../shared/rights.js";
import { html, useEffect, useRef, useState } from "../shared/ui.js";
import { Card, link, Needs, Quiet, Select } from "../shared/widgets.js";
import { GROUPS, inUnit, loadWard, needsAttention, orderNamed, ORDERS, patientsIn, unitOf } from "./beds.js";
import { useChangeMarks, useHeldOrder } from "./steady.js";
import { Episodes, WardTable } from "./table.js";

// A browser takes a second to lay out a thousand rows, so more are drawn only as they are scrolled to.
const AT_A_TIME = 60;
let lastChoice = {};

export function WardPage({ parameters }) {
  const { data } = useLive(loadWard);
  const [most, setMost] = useState(AT_A_TIME);
  const [view, setView] = useState({ ...lastChoice, ...parameters });
  const { unit = "", search = "", only } = view,
    order = orderNamed(view.order);
  function choose(change) {
    const next = { ...view, ...change };
    lastChoice = { unit: next.unit, order: next.order };
    history.replaceState(null, "", link("ward", lastChoice));
    setView(next);
    setMost(AT_A_TIME);
  }
  const all = data?.rows ?? [],
    here = inUnit(all, unit),
    words = search.trim().toLowerCase().split(" ");
  const isIn = (text) => text.toLowerCase().includes(words.join(" "));
  const matches = ({ location, id, name }) =>
    isIn(placeOf(location)) || isIn(id) || words.every((word) => name?.toLowerCase().includes(word));
  const rows = here.filter((row) => (GROUPS[only]?.has?.(row) ?? true) && matches(row)).sort(ORDERS[order]);
  const held = useHeldOrder(rows, data?.siteAlerts ?? [], JSON.stringify([view, Boolean(data)]));
  const marks = useChangeMarks(data?.rows);
  const shown = new Set(rows),
    hidden = patientsIn(all.filter((row) => needsAttention(row) && !shown.has(row)));
  const units = [...new Set([...all.map(unitOf), ...(unit ? [unit] : [])])].sort(inNaturalOrder);
  const sortBy = (name) =>
    html`<button aria-pressed=${order === name} onClick=${() => choose({ order: name })}>By ${name}</button>`;
  const group = ([name, { label, has }]) =>
    html`<button aria-pressed=${only === name} onClick=${() => choose({ only: only === name ? "" : name })}>
      ${label}: <strong>${data ? patientsIn(here.filter(has)) : "…"}</strong>
    </button>`;
  const siteAlerts = held.above.map((alert) => data.siteAlerts.find(({ id }) => id === alert.id) ?? alert);
  return html`<div class="toolbar">
      <h1>Ward</h1>
      <input
        type="search"
        aria-label="Search"
        placeholder="Bed, id or name"
        value=${search}
        onInput=${({ target }) => choose({ search: target.value })}
      />
      <${Select}
        aria-label="Care unit"
        options=${[["", "All care units"], ...units]}
        value=${unit}
        onChange=${(unit) => choose({ unit })}
      />
      <div class="joined" role="group" aria-label="Sort">${["need", "bed"].map(sortBy)}</div>
      <div class="joined" role="group" aria-label="Show only">${Object.entries(GROUPS).map(group)}</div>
      <span class="spacer" />
      <a class="button" href=${link("wall", { unit, order })}>Wall display</a>
      <a class="button" href=${link("handover", { unit })}>Handover</a>
    </div>
    <p class="tally">
      <span>${data ? `${count(patientsIn(rows))} of ${count(patientsIn(all))} patients.` : "Loading…"}</span>
      ${
        hidden > 0 &&
        html`<strong class="hidden-count">
          ${count(hidden)} who need attention ${hidden > 1 ? "are" : "is"} hidden by the filter.
        </strong>`
      }
      ${
        held.isOutOfOrder &&
        html`<span>The order is held. <button class="link" onClick=${held.sortNow}>Sort now</button></span>`
      }
    </p>
    ${siteAlerts.length > 0 && html`<div class="site-alerts"><${Episodes} alerts=${siteAlerts} /></div>`}
    ${
      all.length || held.rows.length
        ? html`<${WardTable} rows=${held.rows} most=${most} marks=${marks} ...${held.listeners} />`
        : data && html`<${Empty} />`
    }
    ${held.rows.length > most && html`<${More} key=${most} show=${() => setMost(most + AT_A_TIME)} />`}
    <${Quiet}>
      ≈ marks an estimate. The bold number is the one to go by. Times are ages, and arrows are the change from the
      result before.
    <//>`;
}

function More({ show }) {
  const button = useRef();
  useEffect(() => {
    const observer = new IntersectionObserver(([seen]) => seen.isIntersecting && show(), { rootMargin: "600px" });
    observer.observe(button.current);
    return () => observer.disconnect();
  }, []);
  return html`<button ref=${button} onClick=${show}>Show more</button>`;
}

const Empty = () =>
  html`<${Card} title="No patients yet">
    <p>Patients appear here as their readings arrive, by POST /v1/readings or as HL7 v2.</p>
    ${
      can("predict")
        ? html`<a class="button primary" href=${link("try", { example: 1 })}>Show a simulated patient</a>`
        : html`<${Needs} right="predict" to="see a simulated patient" />`
    }
  <//>`;
