// Draws every element that has a `data-chart`, from its `data-numbers` and its `data-source`.
// Boxes that are marked `data-option` add to the source's query.

import { drawHistogram, drawThroughput } from "./charts/bars.js";
import { drawFit } from "./charts/fit.js";
import { drawOverlay } from "./charts/overlay.js";
import { drawReplay } from "./charts/replay.js";
import { drawSheet } from "./charts/sheet.js";
import { drawSketch } from "./charts/sketch.js";
import { drawSteps } from "./charts/steps.js";

const FOLLOW_PAUSE = 700;
const DRAWERS = {
  fit: drawFit,
  histogram: drawHistogram,
  overlay: drawOverlay,
  replay: drawReplay,
  sheet: drawSheet,
  sketch: drawSketch,
  steps: drawSteps,
  throughput: drawThroughput,
};
// What each figure was last drawn from.
const origins = new WeakMap();
const originOf = ({ dataset }) => `${dataset.source} ${dataset.numbers}`;

async function fetched(address) {
  const response = await fetch(address).catch(() => null);
  return response?.ok && !response.redirected ? response.json().catch(() => undefined) : undefined;
}

async function draw(figure) {
  const { chart, numbers, source } = figure.dataset;
  const origin = originOf(figure);
  if (origins.get(figure) === origin) return;
  origins.set(figure, origin);
  const given = numbers && JSON.parse(numbers);
  if (!source) return DRAWERS[chart](figure, given);
  const follows = "follow" in figure.dataset;
  figure.setAttribute("aria-busy", "true");
  do {
    const data = follows && document.hidden ? undefined : await fetched(source);
    if (origins.get(figure) !== origin) return;
    if (data !== undefined) DRAWERS[chart](figure, data, given);
    else if (!follows) {
      figure.classList.add("broken");
      figure.querySelector("[data-note]").textContent = "The chart could not be loaded. Reload the page to try again.";
    }
    figure.setAttribute("aria-busy", "false");
    if (follows) await new Promise((resume) => setTimeout(resume, FOLLOW_PAUSE));
  } while (follows);
}

const drawAll = () => document.querySelectorAll("[data-chart]").forEach(draw);

addEventListener("change", ({ target }) => {
  if (!target.dataset.option) return;
  const figure = target.closest("[data-chart]");
  const address = new URL(figure.dataset.source, location.href);
  address.searchParams.set(target.dataset.option, target.checked);
  figure.dataset.source = address;
  draw(figure);
});

// A canvas does not redraw its text when a font arrives.
await document.fonts.load("12px Inter").catch(() => null);
drawAll();
addEventListener("refreshed", drawAll);
