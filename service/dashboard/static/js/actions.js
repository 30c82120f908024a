// Cancel, Retry and Delete. In the list of jobs they act in place, and say what came of it.

import { show } from "./live.js";
import { ask, refusal, renewToken } from "./server.js";

const SAID_FOR = 10_000;
// A press this soon after another is a slip.
const SECOND_PRESS = 2000;
const byId = (id) => document.getElementById(id);
let timer;

function say(tone, ...words) {
  const line = Object.assign(document.createElement("p"), { className: `notice ${tone}` });
  line.append(...words);
  byId("outcome").replaceChildren(line);
  clearTimeout(timer);
  timer = setTimeout(() => line.remove(), SAID_FOR);
}

async function actInPlace(form, row) {
  const neighbour = row.nextElementSibling ?? row.previousElementSibling;
  const body = new URLSearchParams([...new FormData(form), ["from", "script"]]);
  const answer = await ask(form.action, { method: "POST", body });
  const said = answer?.page.getElementById("said");
  if (!said) return say("failed", answer ? refusal(answer) : "The server did not answer, so this may not have been done.");
  say("queued", ...said.childNodes);
  setTimeout(() => renewToken(form), SECOND_PRESS);
  await show(byId("job-list").dataset.pinned);
  if (document.activeElement !== document.body) return;
  const nearest = [row, neighbour].find((each) => each?.isConnected);
  nearest?.querySelector(".name").focus({ preventScroll: true });
}

function isConfirmed(name) {
  const dialog = byId("confirm");
  byId("confirm-name").textContent = name;
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((answer) => (dialog.onclose = () => answer(dialog.returnValue === "delete")));
}

export function handleActions() {
  addEventListener("submit", async (event) => {
    const form = event.target;
    if (!form.closest(".actions")) return;
    event.preventDefault();
    if ("confirm" in form.dataset && !(await isConfirmed(form.dataset.confirm))) return;
    const row = form.closest(".jobs tr");
    if (row) await actInPlace(form, row);
    else form.submit();
  });
  // Retry takes the place of Cancel, and the second half of a double click must not press it.
  addEventListener("click", (event) => {
    if (event.detail > 1 && event.target.closest?.(".actions button")) event.preventDefault();
  });
}
