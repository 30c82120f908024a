// Fetches pages from the server, and shows a notice for as long as it does not answer.

import { parse } from "./morph.js";

// A frozen server refuses nothing, so silence has to count as well.
const SILENCE = 4000;
const GIVING_UP = 60_000;
const notice = document.getElementById("offline");

export const isOffline = () => !notice.hidden;

// Returns the `response` and its parsed `page`, or null if none came.
export async function ask(address, options = {}) {
  const timer = setTimeout(() => (notice.hidden = false), SILENCE);
  const response = await fetch(address, { signal: AbortSignal.timeout(GIVING_UP), ...options }).catch(() => null);
  const html = await response?.text().catch(() => null);
  clearTimeout(timer);
  notice.hidden = Boolean(html) && response.status < 500;
  return html ? { response, page: parse(html) } : null;
}

// Why the server gave another page than the one that was expected.
export function refusal({ page, response }) {
  if (response.redirected) return "You are signed out. Sign in again in another tab, then try again.";
  return page.querySelector("h1 + p")?.textContent ?? `The server answered ${response.status}.`;
}

// The server makes one job for a form's token. Once its answer is here, the next job needs another.
export function renewToken(form) {
  const token = form.elements.once;
  if (token) token.value = crypto.getRandomValues(new Uint32Array(4)).join("-");
}
