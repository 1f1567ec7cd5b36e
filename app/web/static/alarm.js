// The bar on every page: what waits to be acknowledged, the sound, and whether any of it is live.
import { isActive, PRIORITIES, Priority } from "./shared/alerts.js";
import { api, list, path } from "./shared/api.js";
import { count, joined, moment, placeOf } from "./shared/format.js";
import { useTitle } from "./shared/hooks.js";
import { useConnection, useLive } from "./shared/live.js";
import { worded } from "./shared/notices.js";
import { html, useEffect, useRef, useState } from "./shared/ui.js";
import { link } from "./shared/widgets.js";
import { beep, isSoundOn, toggleSound, useRepeatedBeep } from "./sound.js";

/**
 * Loads the episodes that wait to be acknowledged, the most urgent first. An episode keeps the priority of an alert
 * that was acknowledged, so each stands here for its first active alert.
 */
async function loadWaiting(signal) {
  const { items, total } = await list("episodes", { query: { status: "active" }, signal });
  const waiting = items.map((episode) => ({
    ...episode,
    ...episode.alerts.find(isActive),
    sentAt: episode.alerted_at,
  }));
  const need = ({ priority, kind }) => 2 * PRIORITIES.indexOf(priority) + (kind !== "measured");
  waiting.sort((one, other) => need(one) - need(other));
  const id = waiting[0]?.patient_id;
  const patient = id && (await api(path`patients/${id}`, { signal }).catch(() => null));
  return { waiting, total, who: joined([placeOf(patient?.location), id]) || "The whole site" };
}

/** The alert bar. `patient` is whose page is open, so that an alert for someone else is not taken for theirs. */
export function Alarm({ title, patient }) {
  const { fault, detail, loadedAt } = useConnection();
  const { waiting, total, who } = useLive(loadWaiting).data ?? {};
  const top = waiting?.[0];
  const [isSounding, toggle] = useSound(waiting, fault);
  useTitle(fault && "NOT LIVE", top && `(${total}) ${top.priority.toUpperCase()} ALERT`, title);
  useEffect(() => {
    document.body.classList.toggle("not-live", Boolean(fault));
    return () => document.body.classList.remove("not-live");
  }, [fault]);
  const isOfAnother = patient && top?.patient_id && top.patient_id !== patient;
  const state = fault ? "✕ Not live" : loadedAt ? "● Live" : "Connecting…";
  return html`<section class="alarm" aria-label="Alerts">
    <div class="waiting" role="status">
      ${
        top
          ? html`<a href=${top.patient_id ? link("patient", { id: top.patient_id }) : link("ward")}>
            <${Priority} alert=${top} /> <strong>${count(total)} to acknowledge.</strong>${" "}
            ${isOfAnother && "Another patient, "}${who}: ${worded(top.notice)}
          </a>`
          : waiting && !fault && html`<span class="quiet">No alert is waiting to be acknowledged.</span>`
      }
    </div>
    <button aria-pressed=${isSounding} onClick=${toggle}>Sound ${isSounding ? "on" : "off"}</button>
    <span class=${fault ? "badge dead" : "badge live"}>${state}</span>
    <div class="banner" role="alert">
      ${
        fault &&
        html`<strong>✕ ${fault}. </strong>${detail && `${detail} `}
        ${loadedAt && `What you see is from ${moment(loadedAt)}, and new alerts may not appear. `}Trying again…`
      }
    </div>
  </section>`;
}

/** Beeps for each new alert, and repeatedly for a high one or a fault. Returns whether sound is on, and its toggle. */
function useSound(waiting, fault) {
  const [isOn, setOn] = useState(isSoundOn);
  const heard = useRef(new Set());
  useEffect(() => {
    const keyOf = (episode) => `${episode.episode_id} ${episode.sentAt}`;
    const news = waiting?.find((episode) => !heard.current.has(keyOf(episode)));
    heard.current = new Set(waiting?.map(keyOf));
    if (news) beep(news.priority);
  }, [waiting]);
  useRepeatedBeep(waiting?.[0]?.priority === "high" ? "high" : fault && "medium");
  return [isOn, () => (toggleSound(), setOn(isSoundOn()))];
}
