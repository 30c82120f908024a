// The steps of a fit with two unknowns, over the contours of its cost.

import { axis } from "./axes.js";
import { dots, line, pairs } from "./canvas.js";
import { figure } from "./numbers.js";
import { colour } from "./palette.js";
import { markers, stepLabel } from "./steps.js";

// The bounds that fall within the picture, each as the `index` of its unknown and the `side` it is on.
export function boundsInView({ lower, upper, bounds }) {
  const all = bounds.flatMap((ends, side) => ends.map((value, index) => ({ value, index, side })));
  return all.filter(({ value, index }) => value !== null && value > lower[index] && value < upper[index]);
}

// What lies beyond a bound is shaded.
function beyond({ lower, upper }, { value, index, side }) {
  const across = index ? [lower[0], upper[0]] : [value, (side ? upper : lower)[0]];
  const [edge, far] = index ? [value, (side ? upper : lower)[1]] : [lower[1], upper[1]];
  const ends = index ? pairs(across, [value, value]) : pairs([value, value], [edge, far]);
  const wash = { borderWidth: 0, order: 4, fill: { value: far }, backgroundColor: colour("text", 0.08) };
  return [line(pairs(across, [edge, edge]), "transparent", wash), line(ends, colour("text", 0.7), { borderWidth: 1.5, borderDash: [2, 2] })];
}

// The steps up to number `last` are drawn in full, and the way still to go faintly.
export function landscapePanel(landscape, steps, last) {
  const { lower, upper, contours } = landscape;
  const at = ([x, y], index) => ({ x, y, index });
  const [path, trials] = [steps.parameters.map(at), steps.trial.map(at)];
  const taken = path.slice(0, last + 1);
  const isRejected = ({ index }) => index > 0 && !steps.accepted[index];
  const detours = taken.filter(isRejected).flatMap((from) => [from, trials[from.index], { x: null, y: null }]);
  const describe = ({ x, y, index }) => [
    `Iteration ${steps.iteration[index]}: ${figure(x)}, ${figure(y)}`,
    stepLabel(steps, index),
  ];
  const shade = (index) => colour("series-5", 0.85 - (0.6 * index) / contours.length);
  const ring = { backgroundColor: "transparent", borderWidth: 1.5, pointHitRadius: 0, order: 0 };
  const scale = (index) => axis({ label: steps.names[index] }, [lower[index], upper[index]]);
  return {
    datasets: [
      ...contours.map((points, index) => line(points.map(at), shade(index), { borderWidth: 1, order: 3 })),
      line(path.slice(last), colour("text", 0.18), { borderWidth: 1.2 }),
      line(taken, colour("text", 0.8), { borderWidth: 1.5 }),
      line(detours, colour("failed", 0.7), { borderWidth: 1, borderDash: [4, 3] }),
      ...markers(steps, taken.map((point) => (isRejected(point) ? trials[point.index] : point)), describe),
      ...boundsInView(landscape).flatMap((bound) => beyond(landscape, bound)),
      dots([path[last]], colour("text"), 7, ring),
    ],
    scales: { x: scale(0), y: scale(1) },
  };
}
