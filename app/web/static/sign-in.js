// A key or the provider's code is sent once, in exchange for a cookie that scripts cannot read.
import { api, post, put } from "./shared/api.js";
import { useLoad, useTitle } from "./shared/hooks.js";
import { html, useEffect, useRef } from "./shared/ui.js";
import { Card, Field, Form, Problem, Quiet } from "./shared/widgets.js";
import { useRepeatedBeep } from "./sound.js";

const PAGE = location.origin + location.pathname;
const RETURN_TO = "siglasso-return-to";

/** Exchanges the provider's code for a session, if the provider has just sent the browser back with one. */
export async function finishSignIn() {
  const { code, state, error } = Object.fromEntries(new URLSearchParams(location.search));
  if (!code && !error) return;
  history.replaceState(null, "", PAGE + (sessionStorage.getItem(RETURN_TO) ?? ""));
  sessionStorage.removeItem(RETURN_TO);
  if (error) throw new Error("The identity provider did not sign you in. Try again, or ask an admin.");
  await put("sign-in", { page: PAGE, code, state: state ?? "" }).catch((refusal) => {
    throw new Error(refusal.message); // Without its status, since a 401 would be taken for not having tried.
  });
}

async function goToProvider() {
  const { url } = await post("sign-in", { page: PAGE });
  sessionStorage.setItem(RETURN_TO, location.hash);
  location.assign(url);
}

export function SignIn({ reason, enter }) {
  const methods = useLoad((signal) => api("sign-in", { signal })).data;
  const input = useRef();
  useRepeatedBeep(reason && "medium"); // A session that has ended by itself leaves the ward unwatched.
  useTitle(reason ? "SIGNED OUT" : "Sign in");
  useEffect(() => {
    if (methods && !methods.provider) input.current.focus();
  }, [reason, methods]);
  async function withKey({ key }) {
    // Encoded, since a header cannot hold every character that might be pasted.
    const bytes = String.fromCharCode(...new TextEncoder().encode(key.trim()));
    await api("session", { method: "POST", headers: { Authorization: `Bearer ${bytes}` } });
    await enter();
  }
  return html`<div class="narrow">
    <${Card}>
      <h1>Sign in</h1>
      <${Problem} text=${reason} />
      ${
        methods?.provider &&
        html`<${Form} work=${goToProvider}><button class="primary">Sign in with your hospital account</button><//>`
      }
      <${Form} work=${withKey}>
        <${Field} label="API key"><input ref=${input} name="key" type="password" required autocomplete="off" /><//>
        <button class=${methods?.provider ? "" : "primary"}>Sign in with the key</button>
      <//>
      <${Quiet}>Ask an admin for a key. On a new install, the first is in the file api_key in the service's home.<//>
    <//>
  </div>`;
}
