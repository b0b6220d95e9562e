// A pack's cells: a line that sums them up, a chart of one quantity, and a table of all.

import { drawCells } from "./charts.js";
import { chosen, write } from "./dom.js";
import { amount, fixed, joined, percent, range } from "./format.js";

const milliohms = (cells) => cells.resistance_ohm.map((ohms) => 1000 * ohms);

// `least` is the narrowest span of the axis, so that noise does not look like a difference.
function quantities(cells) {
  return {
    soc: { values: cells.soc_pct, lows: cells.soc_low_pct, highs: cells.soc_high_pct, unit: "%", least: 2, most: 100 },
    voltage: { values: cells.voltage_v, unit: "V", least: 0.02 },
    capacity: { values: cells.capacity_ah, unit: "Ah", least: 0.05 * cells.capacity_ah[0] },
    resistance: { values: milliohms(cells), unit: "mΩ", least: 0.2 * milliohms(cells)[0] },
  };
}

// A reading that is not believed counts among the voltages, but says nothing of its cell's charge.
function summary({ values, unit }, { voltage_v: voltages, is_degraded: doubted }) {
  const read = [...voltages.keys()].filter((index) => voltages[index] != null);
  const unread = voltages.length - read.length;
  if (!read.length) return "no readings";
  const figure = (index) => (unit === "V" ? fixed(values[index], 3, unit) : amount(values[index], unit));
  const believed = read.filter((index) => !doubted[index]);
  const ranked = unit === "V" || !believed.length ? read : believed;
  const lowest = ranked.reduce((best, index) => (values[index] < values[best] ? index : best));
  const highest = ranked.reduce((best, index) => (values[index] > values[best] ? index : best));
  const volts = read.map((index) => voltages[index]);
  const ends = [`lowest is cell ${lowest + 1} at ${figure(lowest)}`, `highest is cell ${highest + 1} at ${figure(highest)}`];
  return joined(
    `Spread ${fixed(1000 * (Math.max(...volts) - Math.min(...volts)), 0, "mV")}`,
    ...(figure(lowest) === figure(highest) ? [`all at ${figure(lowest)}`] : ends),
    ...(unread ? [`${unread} with no reading`] : []),
  );
}

function showTable(body, cells, tones) {
  const resistances = milliohms(cells);
  while (body.rows.length > tones.length) body.deleteRow(-1);
  tones.forEach((tone, index) => {
    const row = body.rows[index] ?? body.insertRow();
    row.dataset.tone = tone;
    [
      String(index + 1),
      fixed(cells.voltage_v[index], 3, "V"),
      percent(cells.soc_pct[index]),
      range(cells.soc_low_pct[index], cells.soc_high_pct[index]),
      amount(cells.capacity_ah[index], "Ah"),
      fixed(resistances[index], resistances[index] < 10 ? 3 : 1, "mΩ"),
    ].forEach((text, column) => write(row.cells[column] ?? row.insertCell(), text));
  });
}

export function showCells(card, cells, state) {
  card["cell-section"].hidden = !cells || cells.soc_pct.length < 2 || state.average_cell;
  if (card["cell-section"].hidden) return;
  const tones = cells.voltage_v.map((volts) => (volts == null ? "quiet" : "good"));
  for (const { cell, severity } of [...state.findings].reverse()) {
    if (cell != null) tones[cell - 1] = severity === "alarm" ? "bad" : "caution";
  }
  const quantity = quantities(cells)[chosen(card.quantities)];
  write(card["cell-summary"], summary(quantity, cells));
  drawCells(card.cells, quantity, tones);
  if (card["cell-details"].open) showTable(card["cell-rows"], cells, tones);
}
