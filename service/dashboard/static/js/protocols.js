// Runs the chosen protocol as soon as a file is chosen, or dropped anywhere on the page.

const form = document.getElementById("run-protocol");
const { protocol, file, batch } = form.elements;

// Only a protocol for one fit can run in two ways.
function offerBatch() {
  batch.closest("label").hidden = protocol.selectedOptions[0].dataset.kind !== "fit";
}

for (const type of ["dragover", "dragleave", "drop"]) {
  addEventListener(type, (event) => {
    if (!event.dataTransfer.types.includes("Files")) return;
    event.preventDefault();
    form.classList.toggle("dragging", type === "dragover");
    if (type !== "drop") return;
    file.files = event.dataTransfer.files;
    file.setCustomValidity(file.files.length > 1 ? "Drop one file at a time." : "");
    form.requestSubmit();
  });
}

file.addEventListener("change", () => {
  file.setCustomValidity("");
  form.requestSubmit();
});
protocol.addEventListener("change", offerBatch);
offerBatch();
