// A legend in HTML, which a keyboard and a screen reader can use.

import { styled } from "./palette.js";

// Each entry has a `label`, a `shape`, a `colour` and optionally an `alpha`. Given `hidden`, a set,
// an entry is a button that puts its `key` in or out of the set and calls `redraw`.
export function legend(figure, entries, hidden, redraw) {
  const items = entries.map(({ key, label, shape, colour, alpha = 1 }) => {
    const item = document.createElement("li");
    const holder = item.appendChild(document.createElement(hidden ? "button" : "span"));
    const swatch = Object.assign(document.createElement("i"), { className: shape });
    swatch.style.color = `color-mix(in srgb, ${styled(colour)} ${100 * alpha}%, transparent)`;
    const words = Object.assign(document.createElement("bdi"), { className: "clipped", textContent: label });
    holder.append(swatch, words);
    if (hidden) {
      Object.assign(holder, { type: "button", className: "quiet", title: `Show or hide ${label}` });
      holder.setAttribute("aria-pressed", "true");
      holder.addEventListener("click", () => {
        if (!hidden.delete(key)) hidden.add(key);
        holder.setAttribute("aria-pressed", String(!hidden.has(key)));
        redraw();
      });
    }
    return item;
  });
  figure.querySelector(".legend").replaceChildren(...items);
}
