// Keeps the parts marked `data-live` up to date, and the page true to whoever is signed in.
// When a part's `data-live` changes, the page has become another kind of page and is loaded anew.

import { morph } from "./morph.js";
import { ask, isOffline } from "./server.js";

const PAUSE = 1500;
const LEAVING = 30_000;
const PARTS = "[data-live], [data-swapped]";
const keepsLive = document.getElementById("keep-live");
const heldNotice = document.getElementById("held");
let latest = 0;
let aiming = false;
let isSignedOut = false;
const ownerOf = (page) => page.getElementById("account").dataset.owner;
let leftAt = -Infinity;

// A reload would cut off a page that is on its way. Nothing tells when the user has stopped one.
addEventListener("beforeunload", () => (leftAt = performance.now()));
addEventListener("pageshow", () => (leftAt = -Infinity));
const isLeaving = () => performance.now() - leftAt < LEAVING;

// What the user has asked for is shown whether or not the page is paused.
async function update(address, isAsked = false) {
  const turn = latest;
  const answer = await ask(address);
  if (turn !== latest || isOffline()) return;
  const { page, response } = answer;
  // When a session merely runs out, a form keeps its entries until its key signs in again.
  if (isSignedOut || (ownerOf(page) && ownerOf(page) !== ownerOf(document))) {
    forget();
    return response.redirected ? location.replace(response.url) : location.reload();
  }
  const pairs = [...document.querySelectorAll(PARTS)].map((part) => [part, page.getElementById(part.id)]);
  if (pairs.some(([part, fresh]) => !fresh || fresh.dataset.live !== part.dataset.live)) {
    return isLeaving() || location.reload();
  }
  if (!isAsked && keepsLive?.checked === false) return;
  let isBehind = false;
  for (const [part, fresh] of pairs) {
    if (isAsked || part.id !== "job-list" || !isAimedAt(part, page)) morph(part, fresh);
    else isBehind = updateInPlace(part, page);
  }
  heldNotice?.toggleAttribute("hidden", !isBehind);
  dispatchEvent(new Event("refreshed"));
}

export function show(address) {
  latest += 1;
  return update(address, true);
}

// A button must not change or slide away under the pointer, nor a row vanish with the focus.
// A finger gives no sign of where it is going, so on a touch screen the rows never move unasked.
function isAimedAt(list, page) {
  const focused = document.activeElement.closest("tr[id]:has(:focus-visible)");
  const mayBeTouched = navigator.maxTouchPoints > 0 && list.querySelector(".actions");
  return aiming || mayBeTouched || document.querySelector("dialog[open]") || (focused && !page.getElementById(focused.id));
}

// Updates all but the rows' places and their buttons, and says whether those are out of date.
function updateInPlace(list, page) {
  const rows = (part) => [...part.querySelectorAll("tr[id]")];
  const buttons = (part) => rows(part).map((row) => row.id + row.querySelector("form").dataset.key).join();
  const isBehind = buttons(list) !== buttons(page);
  for (const row of rows(list)) {
    const cells = [...(page.getElementById(row.id)?.cells ?? [])].slice(0, -1);
    for (const [at, cell] of cells.entries()) morph(row.cells[at], cell);
  }
  return isBehind;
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

// Takes a key's secrets and data off the page, and out of the tab's history.
function forget() {
  document.getElementById("main").replaceChildren();
  history.replaceState(null, "");
}

// All tabs share one cookie, so each tells the others whose page it has loaded, or that it signs out.
function followAccount() {
  const channel = new BroadcastChannel("account");
  channel.onmessage = ({ data }) => {
    if (data === null) {
      isSignedOut = true;
      forget();
    } else if (isSignedOut || data !== ownerOf(document)) update(location.href);
    // A sign-in page that was still loading has missed the news of who signed in.
    if (data === "" && !isSignedOut && ownerOf(document)) channel.postMessage(ownerOf(document));
  };
  channel.postMessage(ownerOf(document));
  document.getElementById("account").addEventListener("submit", () => channel.postMessage(null));
  addEventListener("pageshow", ({ persisted }) => persisted && update(location.href));
}

export async function keepLive() {
  followPointer();
  followAccount();
  heldNotice?.querySelector("button").addEventListener("click", () => show(location.href));
  if (keepsLive) rememberPause();
  // Most jobs end soon, so the first looks come sooner.
  for (let pause = 400; ; pause = Math.min(PAUSE, 1.3 * pause)) {
    await new Promise((resume) => setTimeout(resume, pause));
    const isDue = document.querySelector("[data-live]") || isOffline();
    if (isDue && !document.hidden) await update(location.href);
  }
}
