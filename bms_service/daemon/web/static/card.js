// One pack or bank: how full, how long, is anything wrong, and how is it ageing.

import { showCells } from "./cells.js";
import { drawCapacity, drawCharge } from "./charts.js";
import { instance, mark, write } from "./dom.js";
import { UNKNOWN, amount, between, counted, duration, fixed, joined, percent, range, stacked } from "./format.js";

const LOW_SOC_PCT = 20;
const WIDE_RANGE_PCT = 25;
const STATUSES = {
  ok: ["Live", "good"],
  degraded: ["Degraded", "caution"],
  stale: ["Stale", "bad"],
  waiting: ["Waiting", "quiet"],
  unknown: ["Unknown", "bad"],
};
const SEVERITIES = { alarm: ["Alarm", "bad"], warning: ["Warning", "caution"], info: ["Note", "note"] };
const LIMITS = {
  current: "rated current",
  voltage: "voltage",
  peak_power: "peak power",
  temperature: "temperature",
  board: "the BMS",
  stale: "no usable reading",
};
const SOC_LIMITS = { discharge: "empty", charge: "full" };
const NO_FORECAST = {
  off: "Forecasts are turned off",
  learning: "Still learning the load",
  not_discharging: "Not discharging",
};

function doubtOfBank({ packs, state }, { batteries }) {
  const isSilent = (pack) => packs.includes(pack.name) && (pack.state?.status ?? "stale") === "stale";
  const silent = batteries.filter(isSilent).map((pack) => pack.name);
  if (silent.length) return `No samples from ${silent.join(", ")}. The current and the limits are those of the rest.`;
  return state.findings.length ? "" : "Some of a pack's readings are missing or in doubt.";
}

function warningFor(battery, status, service) {
  const cause = battery.problem ? ` Latest fault: ${battery.problem}` : "";
  if (status === "waiting") {
    if (service.ready) return `No sample has arrived yet.${cause}`;
    if (service.compiled_share == null) return "The daemon is starting.";
    return `The first start compiles the estimator: ${fixed(100 * service.compiled_share, 0, "%")} done.`;
  }
  if (status === "stale") {
    const since = battery.silent_s == null ? "since the daemon started" : `for ${duration(battery.silent_s)}`;
    return `Stale: no sample ${since}. These are the last known figures, and the battery may have moved on.${cause}`;
  }
  if (battery.sign_contradicted) return "The voltage contradicts the current's sign. Check the source's invert_current.";
  if (status !== "degraded") return "";
  if (battery.packs) return doubtOfBank(battery, service);
  return battery.state.findings.length ? "" : `Some readings are missing or in doubt.${cause}`;
}

function showHeader(card, { name, packs, series, state }, status) {
  write(card.name, name);
  const averaged = state?.average_cell ? ", estimated as one average cell" : "";
  const cells = series === 1 ? "1 cell" : `${series} cells in series${averaged}`;
  write(card.makeup, packs ? `${counted(packs.length, "pack")} in parallel` : cells);
  write(card.glance, state ? joined(percent(state.soc_pct), amount(state.current_a, "A")) : "");
  const findings = state?.findings ?? [];
  const tone = SEVERITIES[findings[0]?.severity]?.[1] ?? "quiet";
  mark(card.noticed, findings.length ? counted(findings.length, "finding") : "", tone);
  mark(card.status, ...STATUSES[status]);
}

function showCharge(card, state) {
  write(card.soc, percent(state.soc_pct));
  const energy = state.energy_wh == null ? UNKNOWN : `${amount(state.energy_wh, "Wh")} left`;
  write(card["soc-range"], joined(range(state.soc_low_pct, state.soc_high_pct), energy));
  card["wide-note"].hidden = state.status === "stale" || state.soc_high_pct - state.soc_low_pct < WIDE_RANGE_PCT;
  card["gauge-low"].style.width = `${state.soc_low_pct}%`;
  card["gauge-high"].style.width = `${state.soc_high_pct}%`;
  card["gauge-low"].parentNode.dataset.tone = state.soc_pct < LOW_SOC_PCT ? "caution" : "good";
}

function timeWithin(likely, low, high, otherwise) {
  if (likely == null) return [`over ${duration(low)}`, otherwise];
  return [duration(likely), high == null ? `at least ${duration(low)}` : `${duration(low)} to ${duration(high)}`];
}

// The heading, the figure, its interval, and a note.
function timeLines({ forecast, forecasts_on: forecastsOn, series, state }) {
  if (state.status === "stale") return ["Time left", UNKNOWN, "Unknown without samples"];
  if (forecast?.full_low_s != null && (forecast.status !== "ok" || state.current_a > 0)) {
    const { full_s: likely, full_low_s: low, full_high_s: high } = forecast;
    return ["Time to full", ...(high === 0 ? ["Full"] : timeWithin(likely, low, high, "It may not fill at this rate"))];
  }
  const status = forecastsOn ? (forecast?.status ?? "learning") : "off";
  if (status !== "ok") return ["Time left", UNKNOWN, NO_FORECAST[status] ?? status];
  const { eod_median_s: likely, eod_low_s: low, eod_high_s: high, limiting_cell: cell } = forecast;
  if (low == null) return ["Time left", UNKNOWN, "No end in sight at this load"];
  const limit = cell != null && series > 1 && !state.average_cell ? `Cell ${cell} ends first` : "";
  return ["Time left", ...timeWithin(likely, low, high, "It may not run out at this load"), limit];
}

function showFindings(card, { findings }) {
  card["all-well"].hidden = findings.length > 0;
  const shown = JSON.stringify(findings);
  if (card.shownFindings === shown) return;
  card.shownFindings = shown;
  const items = findings.map(({ severity, pack, detail }) => {
    const item = instance("finding");
    const [word, tone] = SEVERITIES[severity];
    item.root.dataset.tone = tone;
    write(item.severity, pack ? `${word} · ${pack}` : word);
    write(item.detail, detail);
    return item.root;
  });
  card.findings.replaceChildren(...items);
}

function limitNote(state, way, series) {
  const limit = state[`${way}_limited_by`];
  const number = series === 1 || state.average_cell ? null : state[`${way}_limiting_cell`];
  const cell = number == null ? "" : `cell\u00a0${number}`;
  const pack = state[`${way}_limiting_pack`];
  const place = pack ? ` in ${pack}` : "";
  // The interval's end sets this limit, so the battery itself may be well short of it.
  if (limit === "soc") return `Limit: ${cell || "it"} may be ${SOC_LIMITS[way]}${place}`;
  return limit in LIMITS ? `Limit: ${LIMITS[limit]}${cell && ` of ${cell}`}${place}` : "";
}

function showTiles(card, { state, series, horizon_s: horizonS }) {
  const { voltage_v: volts, current_a: amperes } = state;
  write(card["flow-name"], amperes > 0 ? "Charging" : amperes < 0 ? "Discharging" : amperes === 0 ? "Idle" : "Power");
  write(card.flow, amount(volts == null || amperes == null ? null : Math.abs(volts * amperes), "W"));
  const flow = amperes == null ? UNKNOWN : `${amount(Math.abs(amperes), "A")} at ${amount(volts, "V")}`;
  write(card["flow-note"], stacked(flow, fixed(state.temperature_c, 0, "°C")));
  for (const [way, verb] of [["discharge", "give"], ["charge", "take"]]) {
    write(card[`${way}-name`], `Can ${verb} for ${duration(horizonS)}`);
    write(card[way], amount(state[`${way}_power_low_w`], "W"));
    const likelyW = state[`${way}_power_w`];
    const likely = likelyW ? `Likely ${amount(likelyW, "W")}` : "";
    write(card[`${way}-note`], stacked(amount(state[`${way}_limit_a`], "A"), likely, limitNote(state, way, series)));
  }
  const sinceS = state.since_full_s;
  write(card["since-full"], sinceS == null ? "Not yet full" : sinceS < 60 ? "Full now" : duration(sinceS));
  write(card.meters, `In all, ${amount(state.charged_wh, "Wh")} in and ${amount(state.discharged_wh, "Wh")} out`);
}

function showAgeing(card, { state, advice }) {
  write(card.health, fixed(state.soh_pct, 0, "%"));
  const healthRange = between(state.soh_low_pct, state.soh_high_pct, (value) => fixed(value, 0, "%"));
  write(card["health-note"], stacked(healthRange, fixed(state.cycles, state.cycles < 10 ? 1 : 0, "cycles")));
  write(card.capacity, amount(state.capacity_ah, "Ah"));
  write(card["capacity-note"], joined(between(state.capacity_low_ah, state.capacity_high_ah, (ah) => amount(ah, "Ah"))));
  card.learning.hidden = state.learning_pct == null;
  card["learning-bar"].style.width = `${state.learning_pct ?? 0}%`;
  write(card["learning-note"], `Learning this battery: ${fixed(state.learning_pct, 0, "%")}. ${advice}`);
}

export function showCard(card, battery, service) {
  const { state } = battery;
  const status = service.lost ? "unknown" : (state?.status ?? "waiting");
  showHeader(card, battery, status);
  card.root.classList.toggle("stale", status === "stale");
  if (!card.root.open) return;
  mark(card.warning, warningFor(battery, status, service), status === "ok" ? "caution" : STATUSES[status][1]);
  card.readings.hidden = !state;
  if (!state) return;
  showCharge(card, state);
  const lines = timeLines(battery);
  ["time-name", "time-left", "time-range", "time-note"].forEach((part, line) => write(card[part], lines[line] ?? ""));
  showFindings(card, state);
  showTiles(card, battery);
  showAgeing(card, battery);
  showCells(card, card.details?.cells, state);
  if (!card.details) return;
  const live = state.status !== "stale";
  const ahead = live && card.details.span !== "year" && battery.forecast?.status === "ok" ? battery.forecast : null;
  const now = live && card.details.span !== "year" ? [[0, state.soc_pct, state.soc_low_pct, state.soc_high_pct, 0]] : [];
  drawCharge(card.history, [...card.details.charge, ...now], ahead, battery.reserve_soc_pct);
  card["year-note"].hidden = card.details.span !== "year";
  const capacityNow = live ? [[0, state.capacity_ah, state.capacity_low_ah, state.capacity_high_ah, 0]] : [];
  drawCapacity(card["capacity-history"], [...card.details.capacity, ...capacityNow]);
}
