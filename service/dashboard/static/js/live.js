// Keeps the parts marked `data-live` up to date, and the header true to whoever is signed in.
// When a part's `data-live` changes, the page has become another kind of page and is loaded anew.

import { morph } from "./morph.js";
import { ask, isOffline } from "./server.js";

const PAUSE = 1500;
const LEAVING = 30_000;
const PARTS = "[data-live], [data-swapped]";
const keepsLive = document.getElementById("keep-live");
let latest = 0;
let aiming = false;
let leftAt = -Infinity;

// A reload would cut off a page that is on its way. Nothing tells when the user has stopped one.
addEventListener("beforeunload", () => (leftAt = performance.now()));
addEventListener("pageshow", () => (leftAt = -Infinity));
const isLeaving = () => performance.now() - leftAt < LEAVING;

// `isHeld` is asked only once the answer is here, since the pointer may have moved meanwhile.
async function update(address, isHeld) {
  const turn = latest;
  const answer = await ask(address);
  if (turn !== latest || isOffline()) return;
  const { page } = answer;
  morph(document.getElementById("account"), page.getElementById("account"));
  const pairs = [...document.querySelectorAll(PARTS)].map((part) => [part, page.getElementById(part.id)]);
  if (pairs.some(([part, fresh]) => !fresh || fresh.dataset.live !== part.dataset.live)) {
    return isLeaving() || location.reload();
  }
  if (isHeld(page)) return;
  for (const [part, fresh] of pairs) morph(part, fresh);
  dispatchEvent(new Event("refreshed"));
}

// Shows what the user has asked for, whether or not the page is paused.
export function show(address) {
  latest += 1;
  return update(address, () => false);
}

// A button must not change or slide away under the pointer, nor a row vanish with the focus.
function isHeld(page) {
  const focused = document.activeElement.closest("tr[id]:has(:focus-visible)");
  const inUse = aiming || document.querySelector("dialog[open]") || (focused && !page.getElementById(focused.id));
  return keepsLive?.checked === false || inUse;
}

function followPointer() {
  const aim = (element, { pointerType }) => {
    aiming = pointerType !== "touch" && Boolean(element?.closest?.("td:has(.actions)"));
  };
  addEventListener("pointerover", (event) => aim(event.target, event));
  addEventListener("pointerout", (event) => aim(event.relatedTarget, event));
}

function rememberPause() {
  try {
    keepsLive.checked = !sessionStorage.paused;
    keepsLive.addEventListener("change", () => (sessionStorage.paused = keepsLive.checked ? "" : "yes"));
  } catch {
    // Storage can be turned off, and a pause then lasts for the page.
  }
}

// All tabs share one cookie, so each tells the others whose page it has loaded.
function followAccount() {
  const channel = new BroadcastChannel("account");
  const owner = () => document.getElementById("account").dataset.owner;
  channel.onmessage = ({ data }) => data !== owner() && update(location.href, isHeld);
  channel.postMessage(owner());
}

export async function keepLive() {
  followPointer();
  followAccount();
  if (keepsLive) rememberPause();
  // Most jobs end soon, so the first looks come sooner.
  for (let pause = 400; ; pause = Math.min(PAUSE, 1.3 * pause)) {
    await new Promise((resume) => setTimeout(resume, pause));
    const isDue = document.querySelector("[data-live]") || isOffline();
    if (isDue && !document.hidden) await update(location.href, isHeld);
  }
}
