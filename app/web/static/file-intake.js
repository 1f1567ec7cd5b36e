// Choosing or dropping a file, and showing what the service understood of it.
import { api } from "./api.js";
import { fill, h } from "./dom.js";
import { count } from "./format.js";
import { card, field, problem, quiet, table, warnings } from "./widgets.js";

// An ambiguous file is refused with the name of the option that settles it.
const OPTIONS =
  "timezone date_order time_unit decimal encoding sheet column patient_id repeated_hour patient_id_type patient_id_authority";

/** Previews up to `limit` readings of each file chosen, then shows `next({body, query, preview})` beneath. */
export function fileIntake({ limit, next }) {
  const outcome = h("div"),
    name = h("strong");
  const options = h(
    "div",
    { class: "controls", onchange: () => file && read(file) },
    OPTIONS.split(" ").map((option) => field(option, h("input", { name: option }))),
  );
  const input = h("input", { type: "file", onchange: () => input.files[0] && read(input.files[0]) });
  let file;

  async function read(body) {
    const given = [...options.querySelectorAll("input")].filter(({ value }) => value.trim());
    const query = Object.fromEntries(given.map((option) => [option.name, option.value.trim()]));
    const place = h("div", {}, quiet("Reading…"));
    file = body;
    input.value = ""; // So that the same file, once corrected, can be chosen again.
    fill(name, body.name);
    fill(outcome, place);
    try {
      const preview = await api("readings/preview", { method: "POST", body, query: { ...query, limit } });
      fill(place, understood(preview), preview.total > 0 && next({ body, query, preview }));
    } catch (error) {
      fill(place, problem(error.message));
    }
  }

  function ondrop(event) {
    event.preventDefault();
    if (event.dataTransfer.files[0]) read(event.dataTransfer.files[0]);
  }

  const zone = h(
    "div",
    { class: "drop", ondrop, ondragover: (event) => event.preventDefault() },
    h("label", { class: "button" }, "Choose a file", input),
    h("span", {}, "or drop it here: a table, FHIR or HL7 v2."),
    name,
  );
  return { read, element: [card(null, zone, h("details", {}, h("summary", {}, "How to read it"), options)), outcome] };
}

function understood({
  total,
  patients,
  channels,
  skipped,
  skipped_total,
  skipped_by_reason,
  unknown_codes,
  warnings: texts,
}) {
  const counts = (items) =>
    Object.entries(items).map(([name, number]) => h("span", { class: "badge" }, `${name}: ${count(number)}`));
  return card(
    "What was understood",
    h("p", {}, `Readings: ${count(total)} · patients: ${count(patients)} · skipped: ${count(skipped_total)}`),
    h("p", {}, counts(channels)),
    warnings([
      ...texts.filter((text) => !text.includes("Page with `limit`")),
      ...unknown_codes.map(
        ({ code, display }) => `The code ${code} ${display ? `(${display}) ` : ""}names no channel.`,
      ),
    ]),
    skipped_total > 0 &&
      h(
        "details",
        { open: skipped.length <= 10 },
        h("summary", {}, `Skipped: ${count(skipped.length)} of ${count(skipped_total)} are listed`),
        h("p", {}, counts(skipped_by_reason)),
        table(
          ["Where", "Why"],
          skipped.map(({ where, reason }) => [where, reason]),
        ),
      ),
  );
}
