// The charts, drawn as SVG at the size they are shown.

import { duration } from "./format.js";

const MARGIN = { right: 8, top: 12, bottom: 22 };
const DAY_MIN = 1440;
const TIME_STEPS_S = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720]
  .concat([1, 2, 7, 14, 30, 60, 90, 180].map((days) => days * DAY_MIN))
  .map((minutes) => minutes * 60);
const CELL_STEPS = [1, 2, 5, 10, 20, 50, 100, 200, 500, 1000];
const NARROWEST_PX = 160;
const SHORTEST_HISTORY_S = 600;

function draw(parent, name, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, name);
  for (const [key, value] of Object.entries(attributes)) element.setAttribute(key, value);
  element.textContent = text;
  return parent.appendChild(element);
}

const scale = (from, to, start, end) => (value) =>
  Math.round(10 * (start + ((value - from) / (to - from)) * (end - start))) / 10;

const stepFor = (steps, span, count) => steps.find((step) => span / step <= count) ?? steps.at(-1);

// Round values from under `low` to over `high`, with their labels.
function rulings(low, high, unit) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = stepFor([1, 2, 2.5, 5, 10].map((factor) => factor * decade), high - low, 4);
  const digits = (String(Number(step.toPrecision(2))).split(".")[1] ?? "").length;
  const found = [];
  for (let n = Math.floor(low / step); n <= Math.ceil(high / step); n++) {
    found.push([n * step, `${(n * step).toFixed(digits)} ${unit}`]);
  }
  return found;
}

// The ends of an axis that holds the values and is at least `least` long.
function extent(values, least, most = Infinity) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const slack = Math.max(0, least - (high - low)) / 2;
  return [Math.max(0, low - slack), Math.min(most, high + slack)];
}

// Clears the chart, rules it, and gives the scales for what goes on it.
function frame(svg, first, last, [low, high], unit) {
  const width = Math.max(svg.clientWidth, NARROWEST_PX);
  const height = svg.clientHeight;
  const rules = rulings(low, high, unit);
  const left = 10 + 6.8 * rules.at(-1)[1].length;
  const x = scale(first, last, left, width - MARGIN.right);
  const y = scale(rules[0][0], rules.at(-1)[0], height - MARGIN.bottom, MARGIN.top);
  svg.replaceChildren();
  for (const [value, text] of rules) {
    draw(svg, "path", { class: "rule", d: `M${x(first)},${y(value)}H${x(last)}` });
    draw(svg, "text", { x: left - 6, y: y(value) + 4, "text-anchor": "end" }, text);
  }
  const label = (value, text) => {
    const anchor = x(value) > width - 4 * text.length ? "end" : "middle";
    draw(svg, "text", { x: x(value), y: height - 5, "text-anchor": anchor }, text);
  };
  return { x, y, label, width: x(last) - x(first) };
}

// Stretches of a history between its gaps. A point is [seconds ago, value, low, high, after a gap].
function stretches(points) {
  const found = [[]];
  for (const point of points) {
    if (point[4]) found.push([]);
    found.at(-1).push(point);
  }
  return found.filter((stretch) => stretch.length);
}

const pastOf = (points) => Math.max(SHORTEST_HISTORY_S, points[0]?.[0] ?? 0);

function drawOverTime(svg, points, aheadS, ends, unit) {
  const pastS = pastOf(points);
  const { x, y, label, width } = frame(svg, -pastS, aheadS, ends, unit);
  const stepS = stepFor(TIME_STEPS_S, pastS + aheadS, width / 80);
  for (let atS = -Math.floor(pastS / stepS) * stepS; atS <= aheadS; atS += stepS) {
    label(atS, atS === 0 ? "now" : (atS < 0 ? "−" : "+") + duration(Math.abs(atS)));
  }
  for (const stretch of stretches(points)) {
    const trace = (column) => stretch.map((point) => `${x(-point[0])},${y(point[column] ?? point[1])}`);
    draw(svg, "polygon", { class: "band", points: [...trace(2), ...trace(3).reverse()].join(" ") });
    draw(svg, "polyline", { class: "line", points: [trace(1)[0], ...trace(1)].join(" ") });
  }
  return { x, y };
}

export function drawCharge(svg, points, forecast, reservePct) {
  // Straight lines to the end would mislead where recharges may put it off for ever.
  const latestS = forecast?.eod_high_s;
  const ending = latestS != null;
  const aheadS = ending ? Math.max(1, Math.min(1.05 * latestS, pastOf(points))) : 0;
  const { x, y } = drawOverTime(svg, points, aheadS, [0, 100], "%");
  if (!ending) return;
  const socPct = points.at(-1)[1];
  const clipped = draw(svg, "svg", { width: x(aheadS), height: "100%" });
  const from = `M${x(0)},${y(socPct)}`;
  const endY = y(Math.min(reservePct, socPct));
  draw(clipped, "path", { class: "fan", d: `${from}L${x(forecast.eod_low_s)},${endY}H${x(latestS)}Z` });
  draw(clipped, "path", { class: "expected", d: `${from}L${x(forecast.eod_median_s)},${endY}` });
  draw(svg, "path", { class: "now", d: `M${x(0)},${y(0)}V${y(100)}` });
}

export function drawCapacity(svg, points) {
  const values = points.flatMap((point) => point.slice(1, 4)).filter((value) => value != null);
  if (values.length) drawOverTime(svg, points, 0, extent(values, 0.1 * values[0]), "Ah");
}

// One path for all the cells of a colour, so that thousands cost as little as sixteen.
export function drawCells(svg, { values, lows = values, highs = values, unit, least, most }, tones) {
  const count = values.length;
  const known = [...values.keys()].filter((index) => values[index] != null);
  if (!known.length) return svg.replaceChildren();
  const ends = extent(known.flatMap((index) => [lows[index], highs[index]]), least, most);
  const { x, y, label, width } = frame(svg, 0.5, count + 0.5, ends, unit);
  const barPx = Math.min(18, Math.max(1, (0.6 * width) / count));

  const step = stepFor(CELL_STEPS, count, width / (count < 100 ? 17 : 44));
  for (let number = step; number <= count; number += step) label(number, String(number));

  for (const tone of ["good", "quiet", "caution", "bad"]) {
    const indices = known.filter((index) => tones[index] === tone);
    const dotPx = tone === "good" || tone === "quiet" ? Math.min(8, Math.max(3, barPx)) : 10;
    const group = draw(svg, "g", { "data-tone": tone });
    const path = (piece) => indices.map((index) => `M${x(index + 1)},${piece(index)}`).join("");
    const intervals = path((index) => `${y(lows[index])}V${y(highs[index])}`);
    draw(group, "path", { class: "interval", "stroke-width": barPx, d: intervals });
    draw(group, "path", { class: "estimate", "stroke-width": dotPx, d: path((index) => `${y(values[index])}h0`) });
  }
}
