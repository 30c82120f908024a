// Runs before the first paint, so that a chosen theme does not flash.
{
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  const announce = () => dispatchEvent(new Event("themechange"));

  root.dataset.scripted = "";
  try {
    if (localStorage.theme) root.dataset.theme = localStorage.theme;
  } catch {
    // Storage can be turned off, and a choice then lasts for the page.
  }

  system.addEventListener("change", announce);
  addEventListener("click", ({ target }) => {
    if (!target.closest?.("#theme")) return;
    const usual = system.matches ? "dark" : "light";
    const wanted = (root.dataset.theme || usual) === "dark" ? "light" : "dark";
    // Going back to the system's theme means following the system again.
    root.dataset.theme = wanted === usual ? "" : wanted;
    announce();
    try {
      localStorage.theme = root.dataset.theme;
    } catch {
      // As above.
    }
  });
}
