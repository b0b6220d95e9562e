// Figures as people read them. An unknown value is a dash.

export const UNKNOWN = "–";

export function fixed(value, digits, unit) {
  return value == null ? UNKNOWN : `${value.toFixed(digits)}\u00a0${unit}`;
}

export const percent = (value) => fixed(value, 1, "%");

export const range = (low, high) => `${low.toFixed(1)} to ${percent(high)}`;

// About three significant digits, for a coin cell and for a container alike.
export function amount(value, unit) {
  if (value == null) return UNKNOWN;
  const size = Math.abs(value);
  if (size >= 1e6) return amount(value / 1e6, `M${unit}`);
  if (size >= 1e3) return amount(value / 1e3, `k${unit}`);
  return fixed(value, size >= 100 ? 0 : size >= 10 ? 1 : 2, unit);
}

export function duration(seconds) {
  if (seconds == null) return UNKNOWN;
  const pair = (large, largeUnit, small, smallUnit) =>
    fixed(large, 0, largeUnit) + (small ? ` ${fixed(small, 0, smallUnit)}` : "");
  const minutes = Math.round(seconds / 60);
  const hours = Math.round(seconds / 3600);
  if (seconds < 59.5) return fixed(seconds, 0, "s");
  if (minutes < 60) return fixed(minutes, 0, "min");
  if (hours < 24) return pair(Math.floor(minutes / 60), "h", minutes % 60, "min");
  return pair(Math.floor(hours / 24), "d", hours % 24, "h");
}

export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;

export const joined = (...parts) => parts.filter((part) => part !== UNKNOWN).join(" · ");

export const stacked = (...parts) => parts.filter((part) => part && part !== UNKNOWN).join("\n");

export const between = (low, high, format) => (low == null ? UNKNOWN : `${format(low)} to ${format(high)}`);
