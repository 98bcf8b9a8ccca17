import {address, get} from "./api.js";
import {h} from "./dom.js";
import {NONE, ahead, count, isIntraday, plural, terms, time, zoneOf} from "./format.js";
import {card, change, chosen, freshness, light, note, pager, pill, progress, selectors, table, tile, tiles} from "./parts.js";

const ROWS = 25;

// Kept for the tab, so that coming back from a series finds the table as it was left.
const state = JSON.parse(sessionStorage.getItem("overview")) ?? {search: "", tables: []};

export async function overview(status, refresh) {
  document.title = "Overview · tailcast";
  const changed = () => (sessionStorage.setItem("overview", JSON.stringify(state)), refresh());
  const views = await Promise.all(status.pipelines.map((pipeline, i) => load(pipeline, (state.tables[i] ??= {}))));
  const search = h("input", {
    type: "search", placeholder: "Search series", "aria-label": "Search series", value: state.search,
    oninput: event => {
      state.search = event.target.value;
      state.tables.forEach(own => (own.offset = 0));
      changed();
    },
  });
  const shown = views.filter(({found}) => found.matched || !state.search.trim());
  return [
    h("div.page-head", {}, h("h1", {}, "Risk overview"), search),
    summary(views, status),
    shown.length ? shown.map(view => section(view, given => (Object.assign(view.own, {offset: 0}, given), changed()))) : note("No series has that in its name."),
  ];
}

async function load(pipeline, own) {
  const track = chosen(pipeline, own), words = terms(pipeline, track);
  const {sort = "series", descending = false, offset = 0} = own;
  // The API sorts by loss, and a quantile runs the other way.
  const flipped = !words.isLoss && ["var", "es", "change"].includes(sort);
  const query = {...track, search: state.search.trim(), sort, descending: descending !== flipped, offset, limit: ROWS, trail: true};
  const found = await get("api/series", {pipeline: pipeline.name, ...query});
  if (offset && !found.series.length) return load(pipeline, Object.assign(own, {offset: 0}));
  return {pipeline, own, track, words, sort, descending, offset, found};
}

function summary(views, status) {
  const sum = (key, some = views) => some.reduce((total, {found}) => total + (found.counts[key] ?? found[key]), 0);
  const rejected = status.pipelines.flatMap(({dead_letters}) => Object.values(dead_letters)).reduce((a, b) => a + b, 0);
  const daily = views.filter(({found}) => !isIntraday(found.series[0]));
  const lights = ["green", "yellow", "red"].map(zone => h(`span.zone.${zone}`, {title: zone}, count(sum(zone, daily))));
  const warming = sum("warming_up"), unlit = sum("total", daily) - sum("green", daily) - sum("yellow", daily) - sum("red", daily);
  return tiles(
    tile("Series", count(sum("total")), warming ? `${count(warming)} warming up` : `in ${plural(views.length, "pipeline")}`),
    tile("Breached", count(sum("breached")), "by their latest outcome", sum("breached") ? "alarm" : "plain"),
    daily.length > 0 && tile("Traffic lights", lights, unlit ? `${count(unlit)} with too few outcomes` : "Basel, last 250 outcomes"),
    tile("Stale", count(sum("stale")), "next observation overdue", sum("stale") ? "warning" : "plain"),
    !status.reads_output && tile("Dead letters", count(rejected), h("a", {href: "operations#dead-letters"}, "since the daemon started"), rejected ? "warning" : "plain"),
  );
}

function section(view, choose) {
  const {pipeline, track, words, found} = view;
  const about = `${track.model} · ${words.outcome} · ${ahead(track.horizon, found.series[0])} ahead · ${plural(found.total, "series", "series")}${served(pipeline)}`;
  const link = row => (pipeline.books ? address("books", {pipeline: pipeline.name, book: row.series}) : address("series", {pipeline: pipeline.name, series: row.series, ...track}));
  const open = row => event => event.target.closest("a") || getSelection().toString() || location.assign(link(row));
  return card(
    [h("h2", {}, pipeline.name), note(about)],
    selectors(pipeline, track, choose),
    found.total ? h("div.aligned", {}, table(columns(view, link, choose), found.series, row => ({class: "link", onclick: open(row)}))) : h("p.empty", {}, `Nothing has been processed yet from the ${pipeline.input}.`),
    found.matched > ROWS && pager(view.offset, ROWS, found.matched, choose),
  );
}

// Other workers may have the rest of a topic.
const served = ({input, partitions}) => (input.startsWith("topic") && partitions.length
  ? ` in this worker's partition${partitions.length > 1 ? "s" : ""} ${partitions.map(own => own.partition).join(", ")}` : "");

function columns({pipeline, found, words, sort, descending}, link, choose) {
  const zone = zoneOf(pipeline, found.series[0]);
  const lit = isIntraday(found.series[0])
    ? ["Recent breaches", "In the last 250 bars"]
    : ["Light", "The Basel traffic light: breaches in the last 250 outcomes"];
  const sortable = (key, head, rest) => ({
    head: h("button", {onclick: () => choose({sort: key, descending: sort === key ? !descending : key !== "series"})}, head),
    sorted: sort === key && (descending ? "descending" : "ascending"),
    ...rest,
  });
  const warming = row => h("span.muted", {title: "Warming up"}, h("span.wide", {}, "warm-up "), progress(row.warmup));
  const breach = row => (row.last_breach === row.as_of ? pill("red", time(row.last_breach, zone), "Its latest outcome") : time(row.last_breach, zone));
  return [
    sortable("series", "Series", {kind: "name", cell: row => [h("a", {href: link(row), title: row.series}, row.series), h("span.narrow", {}, freshness(row))]}),
    sortable("var", words.risk, {kind: "number", cell: row => (row.warmup < 1 ? warming(row) : h("strong", {}, words.riskOf(row)))}),
    sortable("es", words.isLoss ? "Shortfall" : words.tail, {kind: "number medium", cell: words.tailOf}),
    sortable("change", "Change", {kind: "number", title: "Since the forecast before", cell: row => change(row, words)}),
    {head: "Recent outcomes", kind: "trail wide", title: "Against the quantile, with breaches marked", cell: row => sparkline(row.trail)},
    sortable("last_breach", "Latest breach", {kind: "wide", cell: breach}),
    sortable("traffic_light", lit[0], {title: lit[1], cell: light}),
    sortable("age", zone ? `As of, ${zone}` : "As of", {kind: "wide", cell: row => [time(row.as_of, zone), " ", freshness(row)]}),
  ];
}

function sparkline({actual, quantile, breaches}) {
  if (actual.every(value => value == null)) return NONE;
  const x = i => (3 + (154 * i) / Math.max(actual.length - 1, 1)).toFixed(1), y = value => (31 - 0.28 * value).toFixed(1);
  const line = values => values.map((value, i) => (value == null ? "" : `${values[i - 1] == null ? "M" : "L"}${x(i)} ${y(value)}`)).join("");
  return h("svg.sparkline", {viewBox: "0 0 160 34", "aria-hidden": "true"},
    h("path.outcome", {d: line(actual)}), h("path.quantile", {d: line(quantile)}),
    breaches.map(i => h("circle", {cx: x(i), cy: y(actual[i]), r: 2.4})));
}
