// The key is sent once, in exchange for a cookie that scripts cannot read, and is kept nowhere in the browser.
import { request } from "./api.js";
import { fill, h } from "./dom.js";
import { action, card, field, problem, quiet } from "./widgets.js";

export function signInPage(root, reason, enter) {
  const key = h("input", { type: "password", required: true, autocomplete: "off" });
  const failure = h("div", {}, reason && problem(reason));
  const onsubmit = action(failure, async () => {
    // Encoded, since a header cannot hold every character that might be pasted.
    const bytes = String.fromCharCode(...new TextEncoder().encode(key.value.trim()));
    await request("session", { method: "POST", headers: { Authorization: `Bearer ${bytes}` } });
    await enter();
  });
  const form = h("form", { onsubmit }, field("API key", key), h("button", { class: "primary" }, "Sign in"));
  const hint = quiet(
    "Ask an admin for a key. On a new install, the first is in the file api_key in the service's home.",
  );
  fill(root, h("div", { class: "narrow" }, card(null, h("h1", {}, "Sign in"), failure, form, hint)));
  key.focus();
}
