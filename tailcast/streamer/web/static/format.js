export const NONE = "–";

const minus = text => text.replace(/^-(?=0?\.?0*$)/, "").replace(/^-/, "−");
const fixed = (value, digits) => minus(value.toLocaleString("en", {minimumFractionDigits: digits, maximumFractionDigits: digits}));

export const count = value => value.toLocaleString("en");
export const plural = (value, noun, many = `${noun}s`) => `${count(value)} ${value === 1 ? noun : many}`;
export const share = (value, digits = 1) => (value == null ? NONE : `${fixed(100 * value, digits)}%`);
export const levelName = level => `${Number((100 * level).toPrecision(10))}%`;
export const capital = text => text.charAt(0).toUpperCase() + text.slice(1);

export function number(value) {
  if (value == null) return NONE;
  const size = Math.abs(value);
  if (size && (size < 1e-6 || size >= 1e12)) return minus(value.toExponential(2));
  return size >= 1000 ? fixed(value, 0) : minus(value.toPrecision(4));
}

export const money = value => (value == null ? NONE : value === 0 ? "0" : number(value));

// With a zone, as its clocks show it. Sweden writes dates as ISO does.
export function time(text, timeZone) {
  if (text == null) return NONE;
  if (timeZone && text.includes("T")) return clock(timeZone).format(new Date(text)).replace(",", ".").replace(/(:00)?\.000$/, "");
  return text.includes("T") ? text.replace(/(T00:00:00)?Z$/, "").replace("T", " ") : `row ${text}`;
}

const clocks = {};
const clock = timeZone => (clocks[timeZone] ??= new Intl.DateTimeFormat("sv-SE", {
  timeZone, year: "numeric", month: "2-digit", day: "2-digit", hour: "2-digit", minute: "2-digit", second: "2-digit", fractionalSecondDigits: 3,
}));

export const isIntraday = row => row?.spacing_seconds > 0 && row.spacing_seconds < 20 * 3600;

// The zone in which a series' times are shown. Dates have none.
export const zoneOf = (pipeline, row) => (isIntraday(row) || (row && !row.as_of.endsWith("T00:00:00Z") && pipeline.timezone !== "UTC") ? pipeline.timezone : null);

// What a forecast covers: "1 step", or for intraday bars "12 bars of 5 min".
export function ahead(horizon, row) {
  if (!isIntraday(row)) return plural(Number(horizon), "step");
  const seconds = row.spacing_seconds, [size, unit] = [[3600, "h"], [60, "min"]].find(([size]) => seconds % size === 0) ?? [1, "s"];
  return `${plural(Number(horizon), "bar")} of ${seconds / size} ${unit}`;
}

export function span(seconds) {
  if (seconds == null) return NONE;
  const [size, unit] = [[31557600, "y"], [86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.max(Math.floor(seconds / size), 0)} ${unit}`;
}

export function bytes(size) {
  if (size == null) return NONE;
  const [scale, unit] = [[1e9, "GB"], [1e6, "MB"], [1e3, "kB"]].find(([scale]) => size >= scale) ?? [1, "bytes"];
  return `${fixed(size / scale, scale > 1 ? 1 : 0)} ${unit}`;
}

// How one model's forecasts of one target are spoken of. Returns have losses; growth and levels have quantiles.
export function terms(pipeline, {model, target, level}) {
  const {kind} = pipeline.models.find(({name}) => name === model);
  const transform = kind === "realized-beta" ? "beta" : pipeline.targets.find(({field}) => field === target).transform;
  const scale = transform.endsWith("-return") ? 100 : 1;
  const unit = scale === 100 || transform === "annualised-growth" ? "%" : "";
  const isLoss = level < 0.5 && !["annualised-growth", "none", "beta"].includes(transform);
  const isGrowth = level < 0.5 && ["skewed-sv", "quantile-regression"].includes(kind);
  const bare = value => (unit ? fixed(scale * value, value && Math.abs(scale * value) < 0.005 ? 4 : 2) : number(value));
  const amount = value => (value == null ? NONE : bare(value) + unit);
  const oriented = loss => (loss == null ? null : isLoss ? loss : -loss);
  return {
    scale, unit, isLoss, isLowerTail: level < 0.5, amount, oriented,
    risk: isLoss ? `${levelName(level)} VaR` : isGrowth ? `${levelName(level)} growth at risk` : `${levelName(level)} quantile`,
    tail: isLoss ? "Expected shortfall" : "Mean below it",
    outcome: pipeline.books ? "profit" : {"annualised-growth": "annualised growth", none: target, beta: "beta"}[transform] ?? transform.replace("-", " ") + (pipeline.targets.length > 1 ? ` of ${target}` : ""),
    riskOf: row => amount(oriented(row.quantile == null ? null : -row.quantile)),
    tailOf: row => amount(oriented(row.es)),
    step: value => bare(Math.abs(value)) + (unit && " pp"),
  };
}
