// Puts a chart on a canvas, and draws it again when the theme changes.

import { colour } from "./palette.js";

const builders = new Map();

Object.assign(Chart.defaults, { animation: false, maintainAspectRatio: false, locale: "en" });
Object.assign(Chart.defaults.font, { family: "Inter, system-ui, sans-serif", size: 11.5 });
Chart.defaults.plugins.legend.display = false;
addEventListener("themechange", () => builders.forEach((build, canvas) => paint(canvas, build)));

export const canvasOf = (figure, name) => figure.querySelector(`[data-canvas="${name}"]`);

// A figure for each title, made from the template within `holder`. Those that are there stay.
export function figuresFor(holder, titles) {
  const panels = holder.querySelector(".panels");
  for (const spare of [...panels.children].slice(titles.length)) {
    for (const canvas of spare.querySelectorAll("canvas")) {
      Chart.getChart(canvas)?.destroy();
      builders.delete(canvas);
    }
    spare.remove();
  }
  const pattern = holder.querySelector("template").content.firstElementChild;
  while (panels.children.length < titles.length) panels.append(document.importNode(pattern, true));
  for (const [index, title] of titles.entries()) panels.children[index].querySelector("figcaption").textContent = title ?? "";
  return [...panels.children];
}

// `build` returns `datasets`, `scales`, and optionally `type`, `plugins` and more `options`.
// A dataset has a tooltip if it can `describe` a point.
export function paint(canvas, build) {
  builders.set(canvas, build);
  const { type = "scatter", datasets, scales, plugins, options: more } = build();
  const options = {
    scales,
    layout: { padding: { top: 6, right: 14 } },
    interaction: { mode: "nearest", intersect: true },
    plugins: { tooltip: tooltip(datasets) },
    ...more,
  };
  const chart = Chart.getChart(canvas);
  if (!chart) return new Chart(canvas, { type, data: { datasets }, options, plugins });
  chart.data.datasets = datasets;
  chart.options = options;
  chart.update();
  return chart;
}

function tooltip(datasets) {
  return {
    backgroundColor: colour("text", 0.94),
    bodyColor: colour("card"),
    displayColors: false,
    padding: 8,
    filter: ({ datasetIndex }, index) => index < 3 && Boolean(datasets[datasetIndex]?.describe),
    callbacks: {
      title: () => "",
      label: ({ datasetIndex, raw }) => datasets[datasetIndex].describe(raw),
    },
  };
}

// Given `rows`, which count from 0, each point has its `row` as people count.
export const pairs = (x, y, { rows, columns } = {}) =>
  x.map((value, index) => ({ x: value, y: y[index], index, row: rows && rows[index] + 1, column: columns?.[index] }));

export const line = (data, stroke, more = {}) => ({
  type: "line",
  data,
  borderColor: stroke,
  borderWidth: 2,
  borderJoinStyle: "round",
  pointRadius: 0,
  pointHitRadius: 0,
  pointHoverRadius: 0,
  order: 1,
  ...more,
});

export const dots = (data, fill, radius, more = {}) => ({
  type: "scatter",
  data,
  backgroundColor: fill,
  borderColor: fill,
  borderWidth: 0,
  pointRadius: radius,
  pointHoverRadius: radius + 2,
  pointHitRadius: 3,
  order: 2,
  ...more,
});

export function note(figure, sentences) {
  figure.querySelector("[data-note]").textContent = [...new Set(sentences.filter(Boolean))].join(" ");
}
