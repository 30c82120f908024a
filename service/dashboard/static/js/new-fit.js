// Posts the form as it is being filled in, and shows what the server makes of it.

import { morph, parse } from "./morph.js";

const TYPING_PAUSE = 500;
const PARTS = {
  model: ["roles", "model-details"],
  read: ["table-details", "roles", "model-details"],
  run: ["new-fit"],
};
const byId = (id) => document.getElementById(id);
const [form, file, pasted, run] = ["new-fit", "file", "pasted", "run"].map(byId);
let queue = Promise.resolve();
let waiting = null;

// Posts go one at a time, since each builds on the columns that the one before it found.
function send(step) {
  queue = queue.then(() => post(step)).catch(fail).finally(() => byId("table-details").removeAttribute("aria-busy"));
}

function sendSoon(step, pause) {
  if (waiting?.step === "read") step = "read";
  clearTimeout(waiting?.timer);
  const timer = setTimeout(() => {
    waiting = null;
    send(step);
  }, pause);
  waiting = { step, timer };
}

async function post(step) {
  const body = new FormData(form);
  body.set("step", step);
  if (step === "model") for (const name of ["file", "pasted"]) body.delete(name);
  else if (isTooLarge()) return;
  if (step === "read") byId("table-details").setAttribute("aria-busy", "true");
  const response = await fetch("?from=script", { method: "POST", body });
  if (response.status === 201) return location.assign(response.headers.get("Location"));
  const page = parse(await response.text());
  if (!page.getElementById("new-fit")) return report(refusal(page, response));
  for (const id of PARTS[step]) morph(byId(id), page.getElementById(id));
  if (step === "run") showFirstError();
  else if (!form.querySelector("#error\\.model:not(:empty)")) clearMarks();
}

function refusal(page, response) {
  if (response.redirected) return "You are signed out. Sign in again in another tab, then run this.";
  return page.querySelector("h1 + p")?.textContent ?? `The server answered ${response.status}.`;
}

function isTooLarge() {
  const most = Number(form.dataset.mostBytes);
  if ((file.files[0]?.size ?? 0) <= most) return false;
  byId("preview")?.remove();
  report(`The file is larger than the limit of ${most.toLocaleString("en")} bytes.`, "file");
  return true;
}

function fail() {
  // Browsers refuse to send a file that has been saved again since it was chosen.
  const advice = file.files.length ? " If the file has changed since you chose it, choose it again." : "";
  report(`The form could not be sent. What you entered is still here.${advice}`);
}

function report(message, place = "form") {
  byId(`error.${place}`).textContent = message;
  showFirstError();
}

function showFirstError() {
  run.disabled = false;
  run.textContent = "Run";
  const error = form.querySelector(".error:not(:empty)");
  const controls = form.querySelectorAll(`[aria-describedby="${error?.id}"][aria-invalid]`);
  [...controls].find((control) => control.offsetParent)?.focus({ preventScroll: true });
  error?.scrollIntoView({ block: "center" });
}

function clearMarks() {
  for (const id of ["model.expression", "model.residuals"]) byId(id).removeAttribute("aria-invalid");
}

function take(files) {
  const one = new DataTransfer();
  one.items.add(files[0]);
  file.files = one.files;
  file.dispatchEvent(new Event("input", { bubbles: true }));
}

form.addEventListener("input", ({ target }) => {
  const { name } = target;
  if (target === file && file.files.length) pasted.value = "";
  if (target === pasted) file.value = "";
  if (target === file || target === pasted) {
    for (const source of [file, pasted]) source.removeAttribute("aria-invalid");
  }
  const pause = target.matches("select, [type=file], [type=radio]") ? 0 : TYPING_PAUSE;
  if (/^(file|pasted)/.test(name)) sendSoon("read", pause);
  else if (/^(kind|model$|model\.|columns)/.test(name)) sendSoon("model", pause);
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  clearTimeout(waiting?.timer);
  waiting = null;
  run.disabled = true;
  run.textContent = "Running…";
  send("run");
});

for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    form.classList.toggle("dragging", type === "dragover");
    if (type === "drop" && event.dataTransfer.files.length) take(event.dataTransfer.files);
  });
}

// Cells copied from a spreadsheet also come as a picture, so text goes first.
addEventListener("paste", ({ target, clipboardData }) => {
  if (target.closest?.("input:not([type=file]), textarea")) return;
  const text = clipboardData.getData("text/plain");
  if (text.includes("\n")) {
    pasted.value = text;
    pasted.dispatchEvent(new Event("input", { bubbles: true }));
  } else if (clipboardData.files.length) take(clipboardData.files);
});

// The Back button can bring the page back just as it was left.
addEventListener("pageshow", ({ persisted }) => persisted && showFirstError());
