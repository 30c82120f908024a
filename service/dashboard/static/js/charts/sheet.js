// A batch's small plots. Hundreds of canvases would be slow, so these are paths of SVG.

import { extent, widened } from "./numbers.js";

const [WIDTH, HEIGHT] = [100, 64];
// A curve that leaves the plot is followed this far, in multiples of the plot's height.
const FAR = 20;

function path(className, moves) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", "path");
  element.setAttribute("class", className);
  element.setAttribute("d", moves.join(""));
  return element;
}

function drawOne(svg, { points, curve }, heights) {
  const [[left, right], [low, high]] = [widened(extent(points[0]), 0.06), widened(heights, 0.1)];
  const places = ([xs, ys]) =>
    xs.map((x, index) => {
      if (x === null || ys[index] === null) return null;
      const up = Math.max(-FAR, Math.min(FAR, (ys[index] - low) / (high - low)));
      return `${((WIDTH * (x - left)) / (right - left)).toFixed(1)} ${(HEIGHT * (1 - up)).toFixed(1)}`;
    });
  const dots = places(points).filter(Boolean).map((place) => `M${place}h0`);
  const line = places(curve ?? [[], []]).map((place, index, all) => (place ? `${all[index - 1] ? "L" : "M"}${place}` : ""));
  svg.replaceChildren(path("curve", line), path(dots.length > 40 ? "points many" : "points", dots));
}

export function drawSheet(figure, plots) {
  const same = figure.querySelector("#same-scale");
  const shared = extent(Object.values(plots).flatMap(({ points }) => extent(points[1])));
  same.onchange = () => {
    for (const svg of figure.querySelectorAll("[data-member]")) {
      const plot = plots[svg.dataset.member];
      if (plot) drawOne(svg, plot, same.checked ? shared : extent(plot.points[1]));
    }
  };
  same.onchange();
}
