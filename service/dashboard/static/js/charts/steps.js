// The cost, gradient norm and damping by iteration.

import { axis } from "./axes.js";
import { canvasOf, dots, line, note, paint } from "./canvas.js";
import { legend } from "./legend.js";
import { extent, figure as written, whole, widened } from "./numbers.js";
import { colour } from "./palette.js";

export const KINDS = {
  start: { label: "Start", shape: "rect", colour: "muted" },
  lm: { label: "Levenberg-Marquardt step", shape: "circle", colour: "series-0" },
  qn: { label: "Quasi-Newton step", shape: "triangle", colour: "series-2" },
  gn: { label: "Gauss-Newton step", shape: "rectRot", colour: "series-6" },
  gd: { label: "Gradient step", shape: "circle", colour: "series-5" },
  sgd: { label: "Stochastic step", shape: "circle", colour: "series-5" },
  rejected: { label: "Rejected step", shape: "crossRot", colour: "failed" },
};
// Within this ratio, changes are not worth magnifying.
const FLAT = 1.00002;
const MEASURES = ["cost", "gradient_norm", "damping"];

const kindOf = (steps, index) => (steps.accepted[index] || !index ? steps.step[index] : "rejected");
// A population's cost is minus a log-likelihood, which can be negative.
const isLogarithmic = (values) => !values.some((value) => value < 0);

export function stepLabel(steps, index) {
  const label = index && steps.step[index] === "start" ? "Move to an equivalent point" : KINDS[steps.step[index]].label;
  return kindOf(steps, index) === "rejected" ? `${label}, rejected` : label;
}

// One dataset for each kind of step. Each point has the `index` of its step.
export function markers(steps, points, describe) {
  const radius = points.length > 300 ? 1.4 : points.length > 60 ? 2.3 : 3.3;
  return [...Map.groupBy(points, ({ index }) => kindOf(steps, index))].map(([kind, own]) => {
    const { shape, colour: tone } = KINDS[kind];
    const look = { pointStyle: shape, borderWidth: kind === "rejected" ? 1.5 : 0, order: 0, describe };
    return dots(own, colour(tone), shape === "circle" ? radius : 1.25 * radius, look);
  });
}

// The iteration that the replay shows.
let current = null;
const cursor = {
  id: "cursor",
  beforeDatasetsDraw({ ctx, chartArea, scales }) {
    if (current === null) return;
    ctx.fillStyle = colour("text", 0.09);
    ctx.fillRect(scales.x.getPixelForValue(current) - 3, chartArea.top, 6, chartArea.height);
  },
};

export function markIteration(iteration) {
  current = iteration;
  for (const name of MEASURES) Chart.getChart(canvasOf(document, name))?.draw();
}

export function drawSteps(figure, steps) {
  if (!steps) return note(figure, ["follow" in figure.dataset && "The iterations appear here once a start has been found."]);
  for (const name of MEASURES) {
    const canvas = canvasOf(figure, name);
    const drawable = steps[name].some(Boolean);
    canvas.closest("figure").hidden = !drawable;
    if (drawable) paint(canvas, () => panel(steps, name));
  }
  const present = new Set(steps.step.map((_, index) => kindOf(steps, index)));
  legend(figure, Object.keys(KINDS).filter((kind) => present.has(kind)).map((kind) => KINDS[kind]));
  const [count, total] = [steps.iteration.length, steps.iteration.at(-1) + 1];
  const zeros = MEASURES.slice(0, 2).some((name) => isLogarithmic(steps[name]) && steps[name].includes(0));
  note(figure, [
    count < total && `${whole(count)} of ${whole(total)} iterations are drawn.`,
    zeros && "Values of exactly zero have no place on these logarithmic axes.",
  ]);
}

function panel(steps, name) {
  const points = steps.iteration.map((x, index) => ({ x, y: steps[name][index] || null, index }));
  const describe = ({ x, y, index }) => [`Iteration ${x}: ${written(y)}`, stepLabel(steps, index)];
  const log = isLogarithmic(steps[name]);
  const [low, high] = extent(steps[name], log);
  const heights = log && high < FLAT * low ? [low / FLAT, high * FLAT] : widened([low, high], 0.08, log);
  const across = widened([0, Math.max(1, steps.iteration.at(-1))], 0.03);
  return {
    datasets: [
      line(points, colour("edge"), { borderWidth: 1.2 }),
      ...markers(steps, points.filter((point) => point.y), describe),
    ],
    scales: { x: axis({ label: "Iteration" }, across, { precision: 0 }), y: axis({ log }, heights) },
    plugins: [cursor],
  };
}
