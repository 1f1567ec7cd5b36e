// From a file to a new version, with progress.
import { api, path, pause, request } from "./api.js";
import { fill, h } from "./dom.js";
import { fileIntake } from "./file-intake.js";
import { capital, percent } from "./format.js";
import { action, card, choice, field, link, problem, quiet } from "./widgets.js";

const POLL_MS = 700;
const isUnfinished = ({ status }) => status === "queued" || status === "running";

export async function trainPage({ root, signal }) {
  const trainings = h("div");
  const follow = (training) => trainings.prepend(progress(training, signal));
  const intake = fileIntake({ limit: 0, next: (upload) => form(upload, follow) });
  fill(
    root,
    h("h1", {}, "Train a model"),
    quiet("The file is stored as a data set when you start. A training goes on if you leave this page."),
    intake.element,
    trainings,
  );
  (await api("trainings")).items.filter(isUnfinished).reverse().forEach(follow);
}

function form({ body, query, preview }, follow) {
  const name = h("input", { required: true }),
    description = h("input", { maxlength: 2000 }),
    status = h("div");
  const target = choice(Object.keys(preview.channels), "haemoglobin");
  let dataset;
  const onsubmit = action(status, async () => {
    fill(status, quiet("Storing the file…"));
    dataset ??= await api("datasets", { method: "POST", body, query });
    const json = { model: name.value, description: description.value, dataset_id: dataset.id, targets: [target.value] };
    const training = await api("trainings", { method: "POST", json }).catch((error) => {
      throw new Error(`The training of “${json.model}” did not start. ${error.message}`);
    });
    fill(status);
    follow(training);
  });
  return card(
    "New version",
    h(
      "form",
      { class: "controls", onsubmit },
      field("Model name", name),
      field("Estimate", target),
      field("Description", description),
      h("button", { class: "primary" }, "Train"),
    ),
    quiet(
      "A name has letters, digits, dots, hyphens and underscores. Only a model's first version becomes production by itself.",
    ),
    status,
  );
}

function progress(training, signal) {
  const route = path`trainings/${training.id}`,
    bar = h("progress", { max: 1, "aria-label": "Progress" });
  const [state, failure, outage] = [h("p", { role: "status" }), h("div"), h("div")];
  const cancel = h(
    "button",
    { onclick: action(failure, () => request(`${route}/cancel`, { method: "POST" })) },
    "Cancel",
  );
  (async () => {
    while (isUnfinished(training) && !signal.aborted) {
      bar.value = training.progress;
      fill(state, `${capital(training.status)}: ${percent(training.progress)}`);
      await pause(POLL_MS);
      try {
        training = await api(route);
        fill(outage);
      } catch (error) {
        fill(outage, problem(`${error.message} Trying again…`));
      }
    }
    const { model: name, version, status, error } = training;
    cancel.remove();
    bar.value = training.progress;
    fill(
      state,
      `${capital(status)}. `,
      version && h("a", { href: link("models", { name, version }) }, `See the report of version ${version}`),
    );
    fill(failure, error && problem(error));
  })();
  return card(`Training ${training.model}`, bar, state, outage, failure, cancel);
}
