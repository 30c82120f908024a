// Keeps the parts marked `data-live` up to date, and filters lists without leaving the page.
// When a part's `data-live` changes, the page has become another kind of page and is loaded anew.

import { morph, parse } from "./morph.js";

const PAUSE = 1500;
const TYPING_PAUSE = 250;
const LEAVING = 30_000;
const offline = document.getElementById("offline");
let latest = 0;
let aimedAt = -Infinity;
let leftAt = -Infinity;

// A reload would cut off a page that is on its way. Nothing tells when the user has stopped one.
addEventListener("beforeunload", () => (leftAt = performance.now()));
addEventListener("pageshow", () => (leftAt = -Infinity));
const isLeaving = () => performance.now() - leftAt < LEAVING;

async function refresh(selector, address = location.href) {
  const turn = ++latest;
  const response = await fetch(address).catch(() => null);
  const html = await response?.text().catch(() => null);
  if (turn !== latest) return;
  offline.hidden = Boolean(html) && response.status < 500;
  if (!offline.hidden) return;
  const page = parse(html);
  for (const part of document.querySelectorAll(selector)) {
    const fresh = page.getElementById(part.id);
    if (!fresh || fresh.dataset.live !== part.dataset.live) return isLeaving() || location.reload();
    morph(part, fresh);
  }
  dispatchEvent(new Event("refreshed"));
}

function isHeld() {
  // A row must not slide away from under a pointer that is about to press its button.
  const aiming = performance.now() - aimedAt < PAUSE;
  const paused = document.getElementById("keep-live")?.checked === false;
  return document.hidden || paused || aiming || document.querySelector("dialog[open]");
}

export async function keepLive() {
  addEventListener("pointermove", ({ target }) => {
    if (target.closest?.(".jobs .actions")) aimedAt = performance.now();
  });
  // Most jobs end soon, so the first looks come sooner.
  for (let pause = 400; document.querySelector("[data-live]"); pause = Math.min(PAUSE, 1.3 * pause)) {
    await new Promise((resume) => setTimeout(resume, pause));
    if (!isHeld()) await refresh("[data-live]");
  }
}

function go(address) {
  history.replaceState(null, "", address);
  return refresh("[data-live], [data-swapped]");
}

export function filterInPlace() {
  const form = document.querySelector("[data-filters]");
  if (!form) return;
  let timer;
  const apply = () => {
    clearTimeout(timer);
    const query = new URLSearchParams([...new FormData(form)].filter(([, value]) => value));
    go(location.pathname + (query.size ? `?${query}` : ""));
  };
  form.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(apply, TYPING_PAUSE);
  });
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    apply();
  });
  addEventListener("click", async (event) => {
    const link = event.target.closest?.("a[data-swap]");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    await go(link.href);
    if (link.rel) document.querySelector("[data-swapped]").scrollIntoView();
  });
}
