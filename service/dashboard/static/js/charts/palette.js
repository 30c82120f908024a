// The style sheet's colours, as a canvas needs them.

const SERIES = 8;
const SHAPES = ["circle", "rect", "triangle", "rectRot"];
const known = new Map();
addEventListener("themechange", () => known.clear(), { capture: true });

export function colour(name, alpha = 1) {
  if (!known.has(name)) {
    const probe = document.body.appendChild(document.createElement("i"));
    probe.style.color = `var(--${name})`;
    probe.style.forcedColorAdjust = "none";
    known.set(name, getComputedStyle(probe).color.match(/[\d.]+/g).slice(0, 3));
    probe.remove();
  }
  return `rgba(${known.get(name)}, ${alpha})`;
}

export const seriesColour = (index) => `series-${index % SERIES}`;

export const seriesShape = (index) => SHAPES[Math.floor(index / SERIES) % SHAPES.length];
