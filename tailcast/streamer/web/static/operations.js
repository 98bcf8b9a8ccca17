import {get} from "./api.js";
import {h} from "./dom.js";
import {NONE, bytes, count, plural, span, time} from "./format.js";
import {card, note, pill, progress, prose, table, tile, tiles} from "./parts.js";

const TONES = {running: "green", recovering: "yellow", busy: "yellow", waiting: "red", stopped: "grey"};
const LETTERS = 50;
const LONGEST_ORIGINAL = 240;

export async function operations(status) {
  document.title = "Operations · tailcast";
  const {dead_letters} = await get("api/dead-letters", {limit: LETTERS});
  return [
    h("div.page-head", {}, h("div.titles", {}, h("h1", {}, "Operations"),
      note(`tailcast ${status.version} · ${status.reads_output ? "read from the output; each worker has its own counts and snapshots" : "counts are since the daemon started"} · `, h("a", {href: "metrics"}, "metrics")))),
    status.pipelines.map(status.reads_output ? followed : pipeline),
    letters(dead_letters),
  ];
}

const troubles = number => (number ? pill("red", count(number)) : "0");
const listed = counts => Object.entries(counts).filter(([, number]) => number).map(([name, number]) => `${count(number)} ${name}`).join(", ");

const followed = p => card([h("h2", {}, p.name), note(`Reading the ${p.input}`)], pill(TONES[p.status], p.status), tiles(
  tile("Series", count(p.series), `${count(p.stale)} stale`, p.stale ? "warning" : "plain"),
  tile("Still to read", count(p.lag), p.lag_unit),
  tile("Last forecast", p.silent_seconds == null ? NONE : `${span(p.silent_seconds)} ago`, `as of ${time(p.newest)}`)));

function pipeline(p) {
  const {accepted, ...others} = p.observations, rejected = Object.values(p.dead_letters).reduce((a, b) => a + b, 0);
  const saved = p.partitions.filter(own => own.snapshot_bytes != null), oldest = Math.max(...saved.map(own => own.snapshot_age_seconds));
  const size = bytes(saved.reduce((total, own) => total + own.snapshot_bytes, 0));
  return card(
    [h("h2", {}, p.name, " ", pill(TONES[p.status], p.status)), note(`${p.input} · newest time ${time(p.newest)}${p.retries ? ` · ${plural(p.retries, "retry", "retries")}` : ""}`)],
    null,
    tiles(
      tile("Lag", p.lag_unit === "bytes" ? bytes(p.lag) : count(p.lag), p.waiting ? `${count(p.waiting)} wait for a side input` : `${p.lag_unit === "bytes" ? "" : "messages "}not yet committed`, p.waiting ? "warning" : "plain"),
      tile("Observations", count(accepted), [p.silent_seconds == null ? "none yet" : p.silent_seconds < 2 ? "the last just now" : `the last ${span(p.silent_seconds)} ago`, listed(others) && `; also ${listed(others)}`]),
      tile("Series", count(p.series), p.stale ? `${count(p.stale)} stale` : "none stale", p.stale ? "warning" : "plain"),
      tile("Snapshot", saved.length ? `${span(oldest)} old` : NONE, p.snapshot_failures ? `${count(p.snapshot_failures)} failed` : saved.length ? size : "none yet", p.snapshot_failures ? "alarm" : "plain"),
      tile("Dead letters", count(rejected), listed(p.dead_letters) || "none", rejected ? "warning" : "plain"),
    ),
    table([
      {head: "Model", kind: "name", cell: model => [model.name, model.name !== model.kind && h("span.muted", {}, ` ${model.kind}`)]},
      {head: "Warm-up", cell: model => (model.warmed == null ? NONE : [progress(model.warmed), h("span.muted.wide", {}, model.warming_up ? ` ${count(model.warming_up)} of ${plural(p.series, "series", "series")} still short of ${count(model.warmup)} observations` : " done")])},
      {head: "Forecasts", kind: "number", cell: model => count(model.forecasts)},
      {head: "Fits", kind: "number wide", cell: model => count(model.refits)},
      {head: "Failed fits", kind: "number", title: "Each kept the old parameters", cell: model => troubles(model.refit_failures)},
      {head: "Faults", kind: "number wide", title: "The model raised an error for one series", cell: model => troubles(model.faults)},
    ], p.models),
    p.partitions.length > 1 && table([
      {head: "Partition", kind: "name", cell: own => own.partition},
      {head: "Series", kind: "number", cell: own => count(own.series)},
      {head: "Snapshot's age", kind: "number", cell: own => span(own.snapshot_age_seconds)},
      {head: "Size", kind: "number", cell: own => bytes(own.snapshot_bytes)},
    ], p.partitions),
  );
}

function letters(all) {
  const item = ({seen, letter}) => {
    const original = letter.original ?? (letter.original_base64 ? `base64: ${letter.original_base64}` : "(no value)");
    const place = Object.entries(letter.position).map(pair => pair.join(" ")).join(", ");
    return h("li", {},
      h("div", {}, pill("yellow", letter.cause), " ", letter.series != null && h("strong", {}, `${letter.series}: `), prose(letter.reason)),
      h("code", {}, original.length > LONGEST_ORIGINAL ? `${original.slice(0, LONGEST_ORIGINAL)}…` : original),
      note(`${letter.pipeline} · ${place} · rejected ${time(seen)} UTC`));
  };
  return card([h("h2", {id: "dead-letters"}, "Recent dead letters"), note("Records that were rejected, newest first. Their series carried on without them.")], null,
    all.length ? h("ul.letters", {}, all.map(item)) : h("p.empty", {}, "None."));
}
