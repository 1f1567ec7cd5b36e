// The questions that a file has raised. A refusal or a preview names the reading options that would settle them.
import { channelOptions } from "../shared/channels.js";
import { valuesOfType } from "../shared/notices.js";
import { html, useState } from "../shared/ui.js";
import { Field, Form, Select } from "../shared/widgets.js";
import { READING_OPTIONS } from "./reading-options.js";

const ROLES = {
  patient_id: "The patient",
  time: "The time",
  date: "The date",
  channel: "What was measured",
  value: "The value",
  unit: "The unit",
  status: "The status",
  comparator: "A sign such as <",
  stay: "The stay",
  ignore: "Nothing: ignore it",
};
const ZONES = [Intl.DateTimeFormat().resolvedOptions().timeZone, "UTC", ...Intl.supportedValuesOf("timeZone")];
const ENCODINGS = {
  "utf-8": "UTF-8",
  cp1252: "Windows, Western",
  cp1250: "Windows, Central European",
  cp1251: "Windows, Cyrillic",
  "utf-16": "UTF-16",
  shift_jis: "Shift JIS",
  gbk: "GBK",
};

const PAGES_OWN_CHOICES = { timezone: Object.fromEntries(ZONES.map((zone) => [zone, zone])), encoding: ENCODINGS };

const hasQuestion = (option) => Boolean(READING_OPTIONS[option]?.question);
/** An option's labels by value, or null if it takes free text. */
const choicesOf = (option) => PAGES_OWN_CHOICES[option] ?? READING_OPTIONS[option].choices;

/**
 * Gives the `options` to ask about, the `names` of columns and worksheets to suggest, and a way to `raise` more. What
 * was raised before stays, since an answer ends the message that raised it.
 */
export function useRaised() {
  const [raised, setRaised] = useState({ options: [], names: [] });
  function raise(options, notices) {
    // `column` has a form of its own, in place of a question.
    const askable = options.filter((option) => hasQuestion(option) || option === "column");
    const headers = notices.flatMap((notice) => valuesOfType(notice, "header"));
    setRaised((before) => ({
      options: [...new Set([...before.options, ...askable])],
      names: [...new Set([...before.names, ...headers.map(({ name }) => name)])],
    }));
  }
  return { ...raised, raise };
}

/** Whether a value is a remedy, such as "Set `decimal` to point or comma.", whose choices a question offers. */
export function isOfferedRemedy({ code, values }) {
  return code === "remedy" && hasQuestion(values.option.name) && Boolean(choicesOf(values.option.name));
}

/** A field for each of the `options`. `answers` are the reading options chosen so far, by name. */
export function Questions({ options, names, answers, onChange }) {
  const answer = (option) => (value) => onChange({ ...answers, [option]: value || null });
  function question(option) {
    const choices = choicesOf(option);
    const value = answers[option] ?? "";
    const typed = ({ target }) => answer(option)(target.value.trim());
    const offered = choices && [["", "Choose…"], ...Object.entries(choices)];
    return html`<${Field} key=${option} label=${READING_OPTIONS[option].question}>
      ${
        choices
          ? html`<${Select} options=${offered} value=${value} onChange=${answer(option)} />`
          : html`<input list=${option === "sheet" ? "names" : null} defaultValue=${value} onChange=${typed} />`
      }
    <//>`;
  }
  const asked = Object.keys(READING_OPTIONS).filter((option) => hasQuestion(option) && options.includes(option));
  return html`<div class="controls">${asked.map(question)}</div>
    ${options.includes("column") && html`<${Columns} mapped=${answers.column ?? []} onChange=${answer("column")} />`}
    <datalist id="names">${names.map((name) => html`<option value=${name} />`)}</datalist>`;
}

/** The form that says what a column holds. `mapped` are the answers so far, each as HEADER=MEANING. */
function Columns({ mapped, onChange }) {
  const meanings = [...Object.entries(ROLES), ...channelOptions()];
  const add = ({ header, meaning }) =>
    onChange([...mapped.filter((one) => !one.startsWith(`${header}=`)), `${header}=${meaning}`]);
  const unmap = (one) => () => onChange(mapped.filter((other) => other !== one));
  const chip = (one) =>
    html`<button type="button" aria-label=${`Remove ${one}`} onClick=${unmap(one)}>${one} ✕</button>`;
  return html`<${Form} class="controls" work=${add}>
    <${Field} label="The column"><input name="header" list="names" required autocomplete="off" /><//>
    <${Field} label="Holds"><${Select} name="meaning" options=${meanings} /><//>
    <button>Read it so</button>
    ${mapped.map(chip)}
  <//>`;
}
