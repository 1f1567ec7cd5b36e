// Entering or correcting a result or an amount. It is read back, with the patient and the unit, before it is stored.
import { now, path, post } from "../shared/api.js";
import { channelOf, channelOptions, knownChannels } from "../shared/channels.js";
import { ago, moment, withUnit } from "../shared/format.js";
import { refresh } from "../shared/live.js";
import { signedInAs } from "../shared/rights.js";
import { html, useEffect, useMemo, useRef, useState } from "../shared/ui.js";
import { byName, Choices, Dialog, Field, Form, Quiet, Select, Warnings } from "../shared/widgets.js";
import { Whom } from "./identity.js";

// Three decimals are refused, since 1,200 and 1.200 may each mean twelve hundred.
const NUMBER = /^\s*([<>])?\s*(\d+(?:[.,]\d{1,2})?|0?\.\d+)\s*$/;
const AS_SHOWN = /^([<>])?([\d.]+)$/;
// Not `crypto.randomUUID`, which a page that is served over plain HTTP does not have.
const newId = () => [...crypto.getRandomValues(new Uint32Array(4))].map((part) => part.toString(16)).join("-");

/** A time in the reader's zone, as a `datetime-local` field holds it. */
function localTime(time) {
  const date = new Date(time);
  return new Date(date - date.getTimezoneOffset() * 60_000).toISOString().slice(0, 16);
}

/** The dialog that corrects the reading `original`, or else enters a new one, starting on the channel `first`. */
export function EntryDialog({ patient, title, first, original, close }) {
  const start = channelOf(original?.channel ?? first);
  const shown = original ? start.exact(original.value, original.bound) : "";
  const [draft, setDraft] = useState({
    channel: start.name,
    value: shown,
    unit: start.entryUnits[0],
    time: localTime(original?.time ?? now()),
  });
  const [step, setStep] = useState("enter");
  const [cautions, setCautions] = useState([]);
  const requestId = useMemo(newId, [draft]);
  const place = useRef();
  useEffect(() => place.current.querySelector("[name=value], [tabindex]")?.focus(), [step]);
  const channel = channelOf(draft.channel),
    [, comparator, digits] = draft.value.match(draft.value === shown ? AS_SHOWN : NUMBER) ?? [];
  const number = digits?.replace(",", ".");
  // A field has no seconds, so a correction of the value alone must not move the time.
  const time = original && draft.time === localTime(original.time) ? original.time : new Date(draft.time).toJSON();
  const change = (name) => (event) => setDraft({ ...draft, [name]: event.target.value });
  const offered = knownChannels().filter(
    (one) => one.entryUnits.length && Boolean(one.isAmount) === Boolean(start.isAmount),
  );

  function check() {
    if (!number)
      throw new Error(`“${draft.value}” is not a number. Write one such as 7.2${channel.isAmount ? "" : " or <5"}.`);
    setStep("confirm");
  }

  async function store() {
    const json = { time, value: Number(number), unit: draft.unit, comparator };
    const route = path`patients/${patient.id}/readings`;
    const receipt = original
      ? await post(`${route}/${original.id}/correct`, json)
      : await post(route, { ...json, channel: channel.name, request_id: requestId });
    refresh();
    if (!receipt.not_alerted_total) return close();
    setCautions(receipt.not_alerted.map(({ reason }) => `This critical result raised no alert: ${reason}.`));
    setStep("warn");
  }

  const steps = {
    enter: () => html`<${Form} key="enter" work=${check}>
      <div class="controls">
        ${
          !original &&
          html`<${Field} label="What">
          <${Select}
            options=${channelOptions(offered.map(byName))}
            value=${channel.name}
            onChange=${(name) => setDraft({ ...draft, channel: name, unit: channelOf(name).entryUnits[0] })}
          />
        <//>`
        }
        <${Field} label=${channel.isAmount ? "Amount" : "Value"}>
          <input name="value" size="7" required autocomplete="off" value=${draft.value} onInput=${change("value")} />
        <//>
        <${Field} label="Unit">
          <${Select}
            options=${channel.entryUnits}
            value=${draft.unit}
            onChange=${(unit) => setDraft({ ...draft, unit })}
          />
        <//>
        <${Field} label=${channel.isAmount ? "Finished at" : "Sample drawn at"}>
          <input type="datetime-local" required value=${draft.time} onInput=${change("time")} />
        <//>
      </div>
      <${Choices} close=${close} verb="Continue" />
    <//>`,
    confirm: () => html`<${Form} key="confirm" work=${store}>
      <p tabindex="-1" class="said">
        ${channel.label} <strong>${withUnit(`${comparator ?? ""}${number}`, draft.unit)}</strong>,${" "}
        ${moment(time)} (${ago(time)})
      </p>
      ${original && html`<p>It replaces ${start.reading(original)}, ${moment(original.time)}.</p>`}
      <${Quiet}>Check the patient and the unit. This is recorded as entered by ${signedInAs()}.<//>
      <div class="controls">
        <button type="button" onClick=${() => setStep("enter")}>Back</button>
        <button class="primary">Record for this patient</button>
      </div>
    <//>`,
    warn: () =>
      html`<p tabindex="-1">It was recorded.</p>
        <${Warnings} texts=${cautions} />
        <button onClick=${close}>Close</button>`,
  };
  return html`<${Dialog} title=${title} close=${close}>
    <${Whom} patient=${patient} />
    <div ref=${place}>${steps[step]()}</div>
  <//>`;
}
