// Posts the form as it is being filled in, and shows what the server makes of it.

import { recall, rememberEntries } from "./form/memory.js";
import { acceptTables, restoreTable, tableBytes } from "./form/table.js";
import { morph, parse } from "./morph.js";
import { refusal, renewToken } from "./server.js";

const TYPING_PAUSE = 400;
// Each step does all that those before it do.
const STEPS = ["model", "read", "run"];
// A table past this size is sent again only for a change that its preview or its plot would show.
const LARGE = 2 << 20;
const SEEN_IN_THE_TABLE = /^(file|pasted|kind|choice|columns|select)|\.initial$/;
const byId = (id) => document.getElementById(id);
const form = byId("new-fit");
let owed = null;
let timer;
let posting = false;
let running = false;

function want(step, pause = 0) {
  if (STEPS.indexOf(step) > STEPS.indexOf(owed)) owed = step;
  form.setAttribute("aria-busy", "true");
  clearTimeout(timer);
  timer = setTimeout(settle, pause);
}

// Posts go one at a time, since each builds on the columns that the one before it found.
async function settle() {
  if (posting || !owed) return;
  const step = owed;
  [posting, owed] = [true, null];
  await post(step).catch(fail);
  posting = false;
  if (owed) want(owed);
  else form.removeAttribute("aria-busy");
}

async function post(step) {
  const body = new FormData(form);
  if (step === "model") for (const name of ["file", "pasted"]) body.delete(name);
  else if (isTooLarge()) return;
  const fresh = await answerTo(body, step);
  if (!fresh) return;
  // An answer to older entries could take away a control that has been filled in since.
  if (owed && step !== "run") return want(step, TYPING_PAUSE);
  const isChoice = [...body.keys()].some((name) => name.startsWith("choice."));
  const entered = isChoice && new FormData(fresh);
  morph(form, fresh);
  if (entered) enterAll(entered);
  shown();
  if (step === "run") showFirstError();
}

// A reading that was chosen fills in controls, which otherwise only the user does.
function enterAll(entries) {
  for (const control of form.querySelectorAll("[name]:not(#file, #pasted)")) {
    if (control.matches("[type=checkbox], [type=radio]")) control.checked = entries.getAll(control.name).includes(control.value);
    else control.value = entries.get(control.name) ?? "";
  }
}

// The form as the server now has it, unless the answer is a job or a refusal.
async function answerTo(body, step) {
  body.set("step", step);
  const response = await fetch(`${form.action}?from=script`, { method: "POST", body });
  if (response.status === 201) {
    renewToken(form);
    rememberEntries(form);
    return location.assign(response.headers.get("Location"));
  }
  const page = parse(await response.text());
  return page.getElementById("new-fit") ?? report(refusal({ page, response }));
}

function shown() {
  for (const fold of form.querySelectorAll("details:has(.error:not(:empty), [aria-invalid])")) fold.open = true;
  rememberEntries(form);
  dispatchEvent(new Event("refreshed"));
}

function isTooLarge() {
  const most = Number(form.dataset.mostBytes);
  if (tableBytes() <= most) return false;
  byId("preview")?.remove();
  report(`The file is larger than the limit of ${most.toLocaleString("en")} bytes.`, "file");
  return true;
}

const fail = () => report("The server did not answer. What you entered is still here, and Run will not make the same job twice.");

function report(message, place = "form") {
  byId(`error.${place}`).textContent = message;
  if (running || place !== "form") showFirstError();
}

function markRunning(state) {
  running = state;
  byId("run").textContent = state ? "Running…" : "Run";
  byId("run").setAttribute("aria-disabled", state);
}

function showFirstError() {
  markRunning(false);
  const error = [...form.querySelectorAll(".error:not(:empty)")].find((each) => each.offsetParent);
  const controls = form.querySelectorAll(`[aria-describedby="${error?.id}"][aria-invalid]`);
  [...controls].find((control) => control.offsetParent)?.focus({ preventScroll: true });
  error?.scrollIntoView({ block: "center" });
}

// Only the server can make the controls that the entries call for, such as a model's parameters.
async function restore() {
  const { entries, table } = await recall();
  if (!entries) return;
  const body = new FormData();
  for (const [name, value] of entries) body.append(name, value);
  if (table) body.set(table instanceof File ? "file" : "pasted", table);
  form.inert = true;
  const fresh = await answerTo(body, "read").catch(() => report("Your entries could not be restored. Reload to try again."));
  form.inert = false;
  if (!fresh) return;
  form.replaceChildren(...fresh.childNodes);
  restoreTable(table);
  shown();
}

form.addEventListener("input", ({ target }) => {
  rememberEntries(form);
  if (running) return;
  const needsTable = tableBytes() < LARGE || SEEN_IN_THE_TABLE.test(target.name);
  want(needsTable ? "read" : "model", target.matches("select, [type]") ? 0 : TYPING_PAUSE);
});

form.addEventListener("submit", (event) => {
  event.preventDefault();
  if (running) return;
  markRunning(true);
  want("run");
});

// In a box of several lines, Enter alone starts another.
form.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
});

form.addEventListener("click", ({ target }) => {
  if (target.id !== "all-rows") return;
  const controls = [...form.querySelectorAll("[name^='select.']")];
  for (const control of controls) control.value = "";
  controls[0].focus();
  controls[0].dispatchEvent(new Event("input", { bubbles: true }));
});

// The Back button can also bring the page back just as it was left.
addEventListener("pageshow", ({ persisted }) => persisted && markRunning(false));
acceptTables(form);
restore();
