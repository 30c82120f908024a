// Chooses rows by pointing. The choice lives in a box of text, which a keyboard can fill as well.

import { colour } from "./palette.js";

// A pointer that moves less than this many pixels has clicked, not dragged.
const SLIP = 6;
const MOST_IN_A_SPAN = 100_000;
const PART = /(\d+)(?:\s*(?:-|–|to)\s*(\d+))?/g;

// The rows in text such as "3, 7, 10-12".
export function rowsIn(input) {
  const spans = [...(input?.value ?? "").matchAll(PART)].map(([, first, last = first]) => [Number(first), Number(last)]);
  const length = (first, last) => Math.min(MOST_IN_A_SPAN, last - first + 1);
  return new Set(spans.flatMap(([first, last]) => Array.from({ length: length(first, last) }, (_, at) => first + at)));
}

export function enter(input, text) {
  input.value = text;
  input.dispatchEvent(new Event("input", { bubbles: true }));
}

function toggle(input, row) {
  const rows = rowsIn(input);
  if (!rows.delete(row)) rows.add(row);
  enter(input, [...rows].sort((one, other) => one - other).join(", "));
}

function rowAt(chart, event) {
  const near = chart.getElementsAtEventForMode(event, "point", { intersect: true }, false);
  const distance = ({ element }) => Math.hypot(element.x - event.offsetX, element.y - event.offsetY);
  const rowOf = ({ datasetIndex, index }) => chart.data.datasets[datasetIndex].data[index].row;
  return near.sort((one, other) => distance(one) - distance(other)).map(rowOf).find(Boolean);
}

// Shades the range that is being dragged.
export const dragShade = {
  id: "dragShade",
  afterDraw({ ctx, chartArea, dragged }) {
    if (!dragged) return;
    ctx.fillStyle = colour("accent", 0.14);
    ctx.fillRect(dragged[0], chartArea.top, dragged[1] - dragged[0], chartArea.height);
  },
};

// A click puts a point's row in or out of `input`. A drag calls `onRange`, if given, with its ends.
export function pickOn(canvas, input, onRange) {
  const chart = Chart.getChart(canvas);
  const inside = (x) => Math.max(chart.chartArea.left, Math.min(chart.chartArea.right, x));
  let start = null;
  const end = () => {
    start = chart.dragged = null;
    chart.draw();
  };
  canvas.classList.toggle("ranged", Boolean(onRange));
  canvas.onpointerdown = (event) => {
    if (event.button) return;
    start = event.offsetX;
    canvas.setPointerCapture(event.pointerId);
  };
  canvas.onpointermove = (event) => {
    canvas.classList.toggle("on-point", start === null && Boolean(rowAt(chart, event)));
    if (start === null || !onRange || !(chart.dragged || Math.abs(event.offsetX - start) > SLIP)) return;
    chart.dragged = [start, event.offsetX].map(inside).sort((one, other) => one - other);
    chart.draw();
  };
  canvas.onpointercancel = end;
  canvas.onpointerup = (event) => {
    const { dragged } = chart;
    const row = start !== null && Math.abs(event.offsetX - start) <= SLIP && rowAt(chart, event);
    end();
    if (dragged) onRange(dragged.map((pixel) => chart.scales.x.getValueForPixel(pixel)));
    else if (row) toggle(input, row);
  };
}
