// Chooses rows by pointing. The choice lives in a box of text, which a keyboard can fill as well.

import { colour } from "./palette.js";

// A pointer that moves less than this many pixels has clicked, not dragged.
const SLIP = 6;
const MOST_IN_A_SPAN = 100_000;
const PART = /(\d+)(?:\s*(?:-|–|to)\s*(\d+))?/g;
const CELL = /\b\d+ in "(?:[^"\\]|\\.)*"/g;

// A point that is one of several replicates or curves in its row is named with its column.
export const nameOf = ({ row, column }) => (column === undefined ? `${row}` : `${row} in ${JSON.stringify(column)}`);

// The names in text such as `3, 10-12, 5 in "rep 2"`.
export function rowsIn(input) {
  const text = input?.value ?? "";
  const spans = [...text.replace(CELL, "").matchAll(PART)].map(([, first, last = first]) => [Number(first), Number(last)]);
  const length = (first, last) => Math.min(MOST_IN_A_SPAN, last - first + 1);
  const rows = spans.flatMap(([first, last]) => Array.from({ length: length(first, last) }, (_, at) => `${first + at}`));
  return new Set([...rows, ...(text.match(CELL) ?? [])]);
}

export function enter(input, text) {
  input.value = text;
  input.dispatchEvent(new Event("input", { bubbles: true }));
}

function toggle(input, point) {
  const names = rowsIn(input);
  if (!names.delete(`${point.row}`) && !names.delete(nameOf(point))) names.add(nameOf(point));
  enter(input, [...names].sort((one, other) => parseInt(one) - parseInt(other)).join(", "));
}

function pointAt(chart, event) {
  const near = chart.getElementsAtEventForMode(event, "point", { intersect: true }, false);
  const distance = ({ element }) => Math.hypot(element.x - event.offsetX, element.y - event.offsetY);
  const pointOf = ({ datasetIndex, index }) => chart.data.datasets[datasetIndex].data[index];
  return near.sort((one, other) => distance(one) - distance(other)).map(pointOf).find(({ row }) => row);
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

// A click puts a point in or out of `input`. A drag calls `onRange`, if given, with its ends.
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
    canvas.classList.toggle("on-point", start === null && Boolean(pointAt(chart, event)));
    if (start === null || !onRange || !(chart.dragged || Math.abs(event.offsetX - start) > SLIP)) return;
    chart.dragged = [start, event.offsetX].map(inside).sort((one, other) => one - other);
    chart.draw();
  };
  canvas.onpointercancel = end;
  canvas.onpointerup = (event) => {
    const { dragged } = chart;
    const point = start !== null && Math.abs(event.offsetX - start) <= SLIP && pointAt(chart, event);
    end();
    if (dragged) onRange(dragged.map((pixel) => chart.scales.x.getValueForPixel(pixel)));
    else if (point) toggle(input, point);
  };
}
