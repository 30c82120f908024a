// Draws every element that has a `data-chart`, from its `data-numbers` and its `data-source`.

import { drawHistogram, drawThroughput } from "./charts/bars.js";
import { drawFit } from "./charts/fit.js";
import { drawOverlay } from "./charts/overlay.js";
import { drawReplay } from "./charts/replay.js";
import { drawSteps } from "./charts/steps.js";

const FOLLOW_PAUSE = 700;
const DRAWERS = {
  fit: drawFit,
  histogram: drawHistogram,
  overlay: drawOverlay,
  replay: drawReplay,
  steps: drawSteps,
  throughput: drawThroughput,
};

async function fetched(address) {
  const response = await fetch(address).catch(() => null);
  return response?.ok && !response.redirected ? response.json().catch(() => undefined) : undefined;
}

async function draw(figure) {
  const { chart, numbers, source } = figure.dataset;
  const given = numbers && JSON.parse(numbers);
  if (!source) return DRAWERS[chart](figure, given);
  const follows = "follow" in figure.dataset;
  figure.setAttribute("aria-busy", "true");
  do {
    const data = follows && document.hidden ? undefined : await fetched(source);
    if (data !== undefined) DRAWERS[chart](figure, data, given);
    else if (!follows) {
      figure.classList.add("broken");
      figure.querySelector("[data-note]").textContent = "The chart could not be loaded. Reload the page to try again.";
    }
    figure.setAttribute("aria-busy", "false");
    if (follows) await new Promise((resume) => setTimeout(resume, FOLLOW_PAUSE));
  } while (follows);
}

// A canvas does not redraw its text when a font arrives.
await document.fonts.load("12px Inter").catch(() => null);
document.querySelectorAll("[data-chart]").forEach(draw);
addEventListener("refreshed", () => document.querySelectorAll("[data-live] [data-chart]").forEach(draw));
