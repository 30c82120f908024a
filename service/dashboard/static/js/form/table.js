// Takes a table however it comes: chosen, dropped or pasted.

import { rememberTable } from "./memory.js";

const byId = (id) => document.getElementById(id);
const announce = (control) => control.dispatchEvent(new Event("input", { bubbles: true }));

export const tableBytes = () =>
  byId("file").files[0]?.size ?? (byId("pasted").value.length || Number(byId("stored").dataset.bytes));

export function restoreTable(table = "") {
  if (table instanceof File) hold(table);
  else byId("pasted").value = table;
}

function hold(file) {
  const one = new DataTransfer();
  one.items.add(file);
  byId("file").files = one.files;
}

function take(file) {
  hold(file);
  announce(byId("file"));
}

// A browser refuses to send a file that was saved again since it was chosen, and says nothing when
// the same file is chosen again. With a copy in the file's place, neither happens.
async function keepCopy(file, mostBytes) {
  const bytes = file.size <= mostBytes && (await file.arrayBuffer().catch(() => null));
  if (!bytes || byId("file").files[0] !== file) return;
  const copy = new File([bytes], file.name);
  hold(copy);
  rememberTable(copy);
}

export function acceptTables(form) {
  let lastFile = form.elements.earlier.value || null;
  const replace = ({ target }) => {
    const [file, pasted] = ["file", "pasted"].map(byId);
    if (target !== file && target !== pasted) return;
    for (const choice of form.querySelectorAll("[name='file.table']")) choice.checked = false;
    // Row numbers belong to the file that they were chosen in.
    const name = target === file && file.files[0]?.name;
    if (name && lastFile !== null && name !== lastFile) byId("select.exclude").value = "";
    lastFile = name || lastFile;
    if (target === pasted) file.value = "";
    else if (file.files.length) pasted.value = "";
    if (file.files.length) keepCopy(file.files[0], Number(form.dataset.mostBytes));
    else rememberTable(pasted.value);
  };
  form.addEventListener("input", replace, { capture: true });

  for (const type of ["dragover", "dragleave", "drop"]) {
    addEventListener(type, (event) => {
      if (!event.dataTransfer.types.includes("Files")) return;
      event.preventDefault();
      form.classList.toggle("dragging", type === "dragover");
      if (type === "drop" && event.dataTransfer.files.length) take(event.dataTransfer.files[0]);
    });
  }

  // Cells copied from a spreadsheet also come as a picture, so text goes first.
  addEventListener("paste", ({ target, clipboardData }) => {
    if (target.closest?.("input:not([type=file]), textarea")) return;
    const text = clipboardData.getData("text/plain");
    if (text.includes("\n")) {
      byId("pasted").value = text;
      announce(byId("pasted"));
    } else if (clipboardData.files.length) take(clipboardData.files[0]);
  });
}
