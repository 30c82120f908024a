// The style sheet's colours, as a canvas needs them.

const CHOSEN = 8;
const SHAPES = ["circle", "rect", "triangle", "rectRot"];
// Hues that step by the golden angle never repeat, and neighbours lie far apart.
const GOLDEN_ANGLE = 137.508;
const known = new Map();
addEventListener("themechange", () => known.clear(), { capture: true });

// A colour as CSS. Series past those that the style sheet has chosen get a hue of their own.
export function styled(name) {
  const index = Number(name.match(/^series-(\d+)$/)?.[1] ?? 0);
  if (index < CHOSEN) return `var(--${name})`;
  const [hue, shade] = [(index * GOLDEN_ANGLE) % 360, 7 * (index % 3)];
  return `light-dark(hsl(${hue} 70% ${30 + shade}%), hsl(${hue} 70% ${58 + shade}%))`;
}

export function colour(name, alpha = 1) {
  if (!known.has(name)) {
    const probe = document.body.appendChild(document.createElement("i"));
    probe.style.color = styled(name);
    probe.style.forcedColorAdjust = "none";
    known.set(name, getComputedStyle(probe).color.match(/[\d.]+/g).slice(0, 3));
    probe.remove();
  }
  return `rgba(${known.get(name)}, ${alpha})`;
}

export const seriesColour = (index) => `series-${index}`;

export const seriesShape = (index) => SHAPES[Math.floor(index / CHOSEN) % SHAPES.length];
