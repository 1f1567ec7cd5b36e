// Who is signed in, and which page the URL's fragment asks for.
import { api, request } from "./api.js";
import { fill, h } from "./dom.js";
import { modelsPage } from "./models.js";
import { patientPage } from "./patient.js";
import { signInPage } from "./sign-in.js";
import { trainPage } from "./train.js";
import { tryPage } from "./try.js";
import { wardPage } from "./ward.js";
import { action, link, needs, problem } from "./widgets.js";

const PAGES = {
  ward: { title: "Ward", show: wardPage, scopes: ["read_patients"] },
  patient: { title: "Patient", show: patientPage, scopes: ["read_patients"], under: "ward" },
  try: { title: "Try", show: tryPage, scopes: ["predict"] },
  train: { title: "Train", show: trainPage, scopes: ["train"] },
  models: { title: "Models", show: modelsPage, scopes: ["predict", "train", "manage_models", "read_patients"] },
};
const [main, nav, account] = ["main", "nav", "#account"].map((selector) => document.querySelector(selector));
let caller = null;
let visit = new AbortController();

const can = (...scopes) => ["admin", ...scopes].some((scope) => caller.scopes.includes(scope));

/** Stops what the last page was doing. Each page has its own root, so a late answer cannot land on the next. */
function begin(title) {
  visit.abort();
  visit = new AbortController();
  document.title = `${title} · SigLasso`;
  const root = h("div");
  fill(main, root);
  return root;
}

async function route() {
  if (!caller) return;
  const [, asked, query] = location.hash.match(/^#\/(\w+)\??(.*)/) ?? [];
  const allowed = Object.keys(PAGES).filter((name) => !PAGES[name].under && can(...PAGES[name].scopes));
  const name = Object.hasOwn(PAGES, asked) ? asked : (allowed[0] ?? "ward");
  const page = PAGES[name],
    root = begin(page.title);
  const tab = (to) =>
    h("a", { href: link(to), "aria-current": to === (page.under ?? name) && "page" }, PAGES[to].title);
  fill(nav, allowed.map(tab), h("a", { href: "docs" }, "API"));
  main.focus();
  if (!can(...page.scopes))
    return fill(root, h("h1", {}, page.title), needs(page.scopes.join(" or "), "see this page"));
  try {
    await page.show({ root, can, signal: visit.signal, parameters: Object.fromEntries(new URLSearchParams(query)) });
  } catch (error) {
    root.append(problem(error.message));
  }
}

function signedOut(reason) {
  caller = null;
  fill(nav);
  fill(account);
  signInPage(begin("Sign in"), reason, enter);
}

async function enter() {
  caller = await api("me");
  const failure = h("span");
  const signOut = action(failure, () => request("session", { method: "DELETE" }).then(() => signedOut()));
  fill(account, failure, h("span", { class: "quiet" }, caller.name), h("button", { onclick: signOut }, "Sign out"));
  await route();
}

addEventListener("hashchange", route);
addEventListener("unauthenticated", ({ detail }) => caller && signedOut(`Signed out: nothing is updating. ${detail}`));
enter().catch((error) => signedOut(error.status !== 401 && error.message));
