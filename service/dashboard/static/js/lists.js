// Filters, sorts and pages a list without leaving the page.

import { show } from "./live.js";

const TYPING_PAUSE = 250;

function go(address) {
  history.replaceState(null, "", address);
  return show(address);
}

export function browseInPlace() {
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
    const link = event.target.closest?.("a[data-swap][href]");
    if (!link || event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    await go(link.href);
    // While the pager has the focus it sticks to the foot of the window, and so stays in view.
    if (link.closest(".pager")) link.closest(".card").scrollIntoView();
  });
}
