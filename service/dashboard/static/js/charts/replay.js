// A slider and a play button that show the model at each iteration.

import { canvasOf, line, note, paint, pairs } from "./canvas.js";
import { boundsInView, landscapePanel } from "./landscape.js";
import { figure as written, whole } from "./numbers.js";
import { colour } from "./palette.js";
import { curveColour, pointsOf, scalesOf, symmetric, zeroLine } from "./plane.js";
import { markIteration, stepLabel } from "./steps.js";

const MOST_VALUES = 12;
const byId = (id) => document.getElementById(id);

export function drawReplay(figure, replay) {
  figure.hidden = !replay;
  if (!replay) return;
  const { steps, frames, landscape } = replay;
  const slider = Object.assign(byId("iteration"), { max: frames.length - 1, disabled: frames.length < 2 });
  byId("landscape").hidden = !landscape;
  const show = (index) => {
    slider.value = index;
    slider.setAttribute("aria-valuetext", describe(steps, index));
    paint(canvasOf(figure, "model"), () => modelPanel(replay, index));
    if (landscape) paint(canvasOf(figure, "landscape"), () => landscapePanel(landscape, steps, index));
    markIteration(steps.iteration[index]);
  };
  show(frames.length - 1);
  player(byId("play"), slider, show);
  const curved = ["curve", "implicit"].includes(replay.chart.view);
  note(figure, [
    ...replay.chart.notes,
    (curved || landscape) && frames.some((frame) => frame.rejected) && "A dashed red line is a step that was tried and rejected.",
    landscape && boundsInView(landscape).length > 0 && "The shaded part is beyond a bound.",
    landscape?.has_gaps && "Contours are left out where the cost is too rugged to draw.",
  ]);
}

function player(button, slider, show) {
  const last = Number(slider.max);
  const pause = Math.min(600, Math.max(50, 7000 / last));
  let timer = null;
  const stop = () => {
    clearInterval(timer);
    timer = null;
    button.textContent = "Play";
  };
  const advance = () => {
    show(slider.valueAsNumber + 1);
    if (slider.valueAsNumber === last) stop();
  };
  button.disabled = slider.disabled;
  button.addEventListener("click", () => {
    if (timer) return stop();
    if (slider.valueAsNumber === last) show(0);
    button.textContent = "Pause";
    timer = setInterval(advance, pause);
  });
  slider.addEventListener("input", () => {
    stop();
    show(slider.valueAsNumber);
  });
}

// Writes out the step and its values, and returns the first for a screen reader.
function describe(steps, index) {
  const text = `Iteration ${whole(steps.iteration[index])} of ${whole(steps.iteration.at(-1))}: ${stepLabel(steps, index)}`;
  byId("step-label").textContent = text;
  const values = steps.names.slice(0, MOST_VALUES).map((name, at) => [name, steps.parameters[index][at]]);
  const entries = [["Cost", steps.cost[index]], ...values].map(([name, value]) => {
    const entry = document.createElement("div");
    entry.appendChild(document.createElement("dt")).textContent = name;
    entry.appendChild(document.createElement("dd")).textContent = written(value);
    return entry;
  });
  byId("step-values").replaceChildren(...entries);
  return text;
}

function modelPanel({ chart, frames }, at) {
  const { current, rejected } = frames[at];
  const start = frames[0].current.flatMap((pose) => pose.y ?? []);
  const scales = scalesOf(chart, chart.view === "curve" ? start : []);
  if (chart.view === "residuals") [scales.y.min, scales.y.max] = symmetric([...start, ...chart.series[0].y]);
  const datasets = chart.series.flatMap(({ curve }, index) => {
    const tone = colour(curveColour(chart, index));
    if (chart.view === "residuals") return [...pointsOf(chart, index, current[index]), zeroLine(scales.x)];
    if (!curve) return [];
    if (chart.view === "agreement") {
      return [...pointsOf(chart, index, current[index]), line(pairs(curve.x, curve.y), tone, { borderWidth: 1.5 })];
    }
    const trace = ({ x, y }, stroke, more) => line(pairs(x ?? curve.x, y), stroke, more);
    const tried = rejected ? [trace(rejected[index], colour("failed"), { borderWidth: 1.3, borderDash: [5, 4] })] : [];
    return [...pointsOf(chart, index), trace(current[index], tone), ...tried];
  });
  return { datasets, scales };
}
