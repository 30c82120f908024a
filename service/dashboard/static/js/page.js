// What every page does.

import { handleActions } from "./actions.js";
import { browseInPlace } from "./lists.js";
import { keepLive } from "./live.js";
import { forgetTables } from "./form/memory.js";

function offerCopies() {
  for (const button of document.querySelectorAll("[data-copy]")) {
    button.addEventListener("click", async () => {
      const source = document.getElementById(button.dataset.copy);
      try {
        await navigator.clipboard.writeText(source.textContent);
        button.textContent = "Copied";
      } catch {
        // Pages that are served over plain HTTP to another machine have no clipboard.
        source.closest("details")?.setAttribute("open", "");
        getSelection().selectAllChildren(source);
        button.textContent = "Selected: now copy it";
      }
      setTimeout(() => (button.textContent = "Copy"), 2500);
    });
  }
}

document.getElementById("account").addEventListener("submit", forgetTables);
handleActions();
offerCopies();
browseInPlace();
keepLive();
