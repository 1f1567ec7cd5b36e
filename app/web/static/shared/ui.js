// Preact with tagged templates. A string always becomes a text node, so no text is ever read as markup.
import htm from "../vendor/htm.js";
import { h } from "../vendor/preact.js";

export { h, render } from "../vendor/preact.js";
export { useEffect, useLayoutEffect, useMemo, useRef, useState } from "../vendor/preact-hooks.js";
export const html = htm.bind(h);
export const classes = (...names) => names.filter(Boolean).join(" ");
