// What every page does.

import { filterInPlace, keepLive } from "./live.js";

function confirmDeletions() {
  const dialog = document.getElementById("confirm");
  addEventListener("submit", (event) => {
    const form = event.target;
    if (!("confirm" in form.dataset)) return;
    event.preventDefault();
    document.getElementById("confirm-name").textContent = form.dataset.confirm;
    dialog.returnValue = "";
    dialog.onclose = () => dialog.returnValue === "delete" && form.submit();
    dialog.showModal();
  });
}

// A second click while the server answers would make a second job.
function ignoreDoubleClicks() {
  addEventListener("click", (event) => {
    const posts = event.target.closest?.("button")?.form?.getAttribute("method") === "post";
    if (posts && event.detail > 1) event.preventDefault();
  });
}

function offerCopies() {
  for (const button of document.querySelectorAll("[data-copy]")) {
    button.addEventListener("click", async () => {
      const source = document.getElementById(button.dataset.copy);
      try {
        await navigator.clipboard.writeText(source.textContent);
        button.textContent = "Copied";
      } catch {
        // Pages that are served over plain HTTP to another machine have no clipboard.
        getSelection().selectAllChildren(source);
        button.textContent = "Selected: now copy it";
      }
      setTimeout(() => (button.textContent = "Copy"), 2500);
    });
  }
}

confirmDeletions();
ignoreDoubleClicks();
offerCopies();
filterInPlace();
keepLive();
