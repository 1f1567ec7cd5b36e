// Who is signed in, and which page the URL's fragment asks for.
import { Alarm } from "./alarm.js";
import { TryPage } from "./files/try.js";
import { ModelsPage } from "./models/page.js";
import { TrainPage } from "./models/train.js";
import { PatientPage } from "./patient/page.js";
import { SetUpPage, setUpTabs } from "./setup/page.js";
import { api, remove } from "./shared/api.js";
import { loadChannels } from "./shared/channels.js";
import { useAction, useTitle } from "./shared/hooks.js";
import { can, session, signedInAs } from "./shared/rights.js";
import { html, render, useEffect, useRef, useState } from "./shared/ui.js";
import { link, Needs, Problem, Tabs } from "./shared/widgets.js";
import { finishSignIn, SignIn } from "./sign-in.js";
import { HandoverPage } from "./ward/handover.js";
import { WardPage } from "./ward/page.js";
import { WallPage } from "./ward/wall.js";

const PAGES = {
  ward: { title: "Ward", Page: WardPage, right: "see" },
  patient: { title: "Patient", Page: PatientPage, right: "see", under: "ward" },
  wall: { title: "Wall display", Page: WallPage, right: "see", under: "ward" },
  handover: { title: "Handover", Page: HandoverPage, right: "see", under: "ward" },
  try: { title: "Try", Page: TryPage, right: "predict" },
  train: { title: "Train", Page: TrainPage, right: "evaluate" },
  models: { title: "Models", Page: ModelsPage, right: "browse" },
  setup: { title: "Set-up", Page: SetUpPage },
};
const isAllowed = ({ right }) => (right ? can(right) : setUpTabs().length > 0);

function App() {
  const [{ caller, reason, isKnown }, setSignIn] = useState({});
  const [navigations, setNavigations] = useState(0);
  const main = useRef(),
    leaving = useAction();
  session.caller = caller;
  const leave = (why) => setSignIn({ reason: why, isKnown: true });
  async function enter() {
    const [me] = await Promise.all([api("me"), loadChannels()]);
    setSignIn({ caller: me, isKnown: true });
  }
  useEffect(() => {
    addEventListener("hashchange", () => (setNavigations((last) => last + 1), scrollTo(0, 0)));
    addEventListener(
      "unauthenticated",
      ({ detail }) => session.caller && leave(`Signed out: nothing is updating. ${detail}`),
    );
    finishSignIn()
      .then(enter)
      .catch((error) => leave(error.status !== 401 && error.message));
  }, []);
  useEffect(() => caller && main.current.focus({ preventScroll: true }), [caller, navigations]);

  const [, requested, query] = location.hash.match(/^#\/(\w+)\??(.*)/) ?? [];
  const parameters = Object.fromEntries(new URLSearchParams(query));
  const offered = Object.keys(PAGES).filter((name) => !PAGES[name].under && isAllowed(PAGES[name]));
  const name = Object.hasOwn(PAGES, requested) ? requested : (offered[0] ?? "ward");
  const { title, Page, right, under = name } = PAGES[name];
  const signOut = () => leaving.run(() => remove("session").then(() => leave()));
  const tabs = [...offered.map((to) => [PAGES[to].title, link(to), to === under]), ["API", "docs"]];
  const patient = name === "patient" && parameters.id;
  return html`<div class=${caller ? `${name}-page` : ""}>
    <header>
      <span class="brand">SigLasso</span>
      ${caller && html`<${Tabs} label="Pages" tabs=${tabs} />`}
      <p class="disclaimer">
        Not a medical device. An estimate is not a measurement, and no alert does not mean no bleeding.
      </p>
      ${
        caller &&
        html`<div class="account"><span>${signedInAs()}</span><button onClick=${signOut}>Sign out</button></div>`
      }
    </header>
    ${can("see") ? html`<${Alarm} title=${title} patient=${patient} />` : caller && html`<${Title} title=${title} />`}
    <main ref=${main} tabindex="-1">
      <${Problem} text=${leaving.error} />
      ${
        !caller
          ? isKnown && html`<${SignIn} reason=${reason} enter=${enter} />`
          : isAllowed(PAGES[name])
            ? html`<${Page} key=${navigations} parameters=${parameters} />`
            : html`<h1>${title}</h1><${Needs} right=${right ?? "admin"} to="see this page" />`
      }
    </main>
  </div>`;
}

function Title({ title }) {
  useTitle(title);
  return null;
}

render(html`<${App} />`, document.getElementById("pages"));
