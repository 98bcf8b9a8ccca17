import {address, get} from "./api.js";
import {COLOURS, chart} from "./charts.js";
import {h} from "./dom.js";
import * as figures from "./figures.js";
import {NONE, ahead, capital, count, isIntraday, levelName, number, plural, share, terms, time, zoneOf} from "./format.js";
import {card, change, chosen, freshness, light, note, progress, selectors, table, tile, tiles} from "./parts.js";

let drawn = {};

export async function series(status, refresh) {
  const asked = Object.fromEntries(new URLSearchParams(location.search));
  const pipeline = status.pipelines.find(({name}) => name === (asked.pipeline ?? name)), name = asked.series ?? "";
  document.title = `${name} · tailcast`;
  const which = {pipeline: pipeline?.name, series: name};
  if (!pipeline || !(pipeline.status === "running" || pipeline.series) || !(await exists(which))) {
    return [h("h1", {}, name), note("This process has no such series yet. ", h("a", {href: "./"}, "See those that it has."))];
  }
  const track = chosen(pipeline, asked), subject = JSON.stringify(track), words = terms(pipeline, track);
  const view = await get("view/series", {...which, ...track, drawn: drawn.subject === subject ? drawn.version : null});
  drawn = {subject, version: view.version, paths: view.paths ?? drawn.paths};

  const isChosen = record => String(record.horizon) === track.horizon && (record.target ?? track.target) === track.target;
  const models = pipeline.models.map(({name, kind}, k) => ({
    name, kind, colour: COLOURS[k % COLOURS.length], words: terms(pipeline, {...track, model: name}),
    ...view.models[k], record: view.models[k].records.find(isChosen),
  }));
  const model = models.find(({name}) => name === track.model);
  const zone = zoneOf(pipeline, model.row);
  const choose = given => (history.replaceState(null, "", address("series", {...which, ...track, ...given})), refresh());
  return [
    h("div.page-head", {},
      h("div.titles", {}, h("h1", {}, name), note(h("a", {href: "./"}, pipeline.name), ` · ${track.model} · ${words.outcome} · as of `, h("span.as-of", {}, time(model.row.as_of, zone)), zone && ` ${zone}`, model.record?.vintage && `, with news to ${time(model.record.vintage)}`, " ", freshness(model.row))),
      selectors(pipeline, track, choose)),
    ...(model.record ? forecast(model, models, pipeline, track, view.depth, choose) : [waiting(model), comparison(models, track, choose)]),
  ];
}

// Asked first, since a refusal would be an error in the browser's console every second.
async function exists({pipeline, series}) {
  if (drawn.paths) return true;
  const found = await get("api/series", {pipeline, search: series, limit: 1000});
  return found.matched > found.series.length || found.series.some(row => row.series === series);
}

function waiting({name, row}) {
  const text = row.warmup < 1 ? [progress(row.warmup), ` ${name} has ${share(row.warmup, 0)} of the observations that it needs.`] : `${name} will forecast at the next observation.`;
  return card(h("h2", {}, "No forecast yet"), null, h("p.empty", {}, text));
}

function forecast(model, models, pipeline, track, depth, choose) {
  const {words, row} = model, {paths, subject, version} = drawn, covered = ahead(track.horizon, row);
  const clock = figures.clock(isIntraday(row) && pipeline.timezone, Number(track.horizon));
  const draw = (size, key, figure) => chart(size, subject + key, version, figure);
  const titled = (title, remark, body) => card([h("h2", {}, title), note(remark)], null, body);
  const span = `${paths.time.length < depth ? "" : "The last "}${plural(paths.time.length, "step")}`;
  const own = paths.details
    .map(({title, lines}) => ({title: title.replaceAll("_", " "), lines: lines.filter(({path}) => isOfInterest(path, track))}))
    .filter(({lines}) => lines.length);
  return [
    headline(model, track, zoneOf(pipeline, row)),
    titled("Outcomes against the forecast", [`${span}. Each outcome stands beside the quantiles that were forecast for it ${covered} before.`, h("span.wide", {}, " Drag to zoom; double-click to go back.")],
      draw("tall", "outcomes", () => figures.outcomes(paths, pipeline.levels, track.level, words, clock))),
    h("div.pair", {},
      titled(`${capital(words.risk)} ${models.length > 1 ? "by model" : "through time"}`, "Each forecast, at the time that it was made.", draw("medium", "models", () => figures.sideBySide(paths, track.model, words, clock))),
      paths.density && titled("Forecast density", `${capital(words.outcome)} ${covered} ahead, drawn through the model's quantiles.`,
        draw("medium", "density", () => figures.density(paths.density, row.quantile, Number(track.level), words)))),
    h("div.pair.halves", {},
      paths.outlook && titled("Outlook", `The latest forecast at every horizon, from its ${levelName(paths.outlook.levels[0])} to its ${levelName(paths.outlook.levels.at(-1))} quantile.`,
        draw("medium", "outlook", () => figures.outlook(paths.outlook, track.horizon === "1" && !words.isLoss ? paths.actual.slice(-12) : [], words))),
      paths.news && titled("As the news came in", `Each forecast so far of the period ${covered} ahead, at the time when its newest input was published.`,
        draw("medium", "news", () => figures.news(paths.news, words)))),
    comparison(models, track, choose),
    own.length > 0 && card([h("h2", {}, `Inside ${model.name}`), note(`As published at each step, in the details of its forecasts.${model.name === model.kind ? "" : ` Its kind is ${model.kind}.`}`)], null,
      h(`div.multiples${own.length > 2 && own.every(({lines}) => lines.length < 4) ? ".small" : ""}`, {}, own.map(detail =>
        h("figure", {}, h("figcaption", {}, h("span", {}, capital(detail.title)), latest(detail)), draw("short", detail.title, () => figures.detail(paths.time, detail, clock, pipeline.models)))))),
  ];
}

// A parameter that has not moved draws a flat line, which is hard to read a value from.
const latest = ({lines}) => lines.length === 1 && h("span.muted", {}, ` now ${(figures.isShare(lines[0]) ? share : number)(lines[0].values.at(-1))}`);

// The weights of the chosen level, and the outlook of the chosen horizon.
const isOfInterest = ([group, key], track) => ({weights: key === track.level, outlook: key === track.horizon})[group] ?? true;

function headline({words, row, record}, {level, horizon}, zone) {
  const {last, money} = record, {breaches, outcomes} = row.traffic_light, hit = last?.breached[level];
  const inMoney = key => money?.[key][level] != null && `${number(money[key][level])} in money`;
  const negative = record.details.outlook?.[horizon]?.probability_negative, above = Object.entries(record.above ?? {});
  return tiles(
    tile(isIntraday(row) ? `${words.risk}, ${ahead(horizon, row)}` : words.risk, words.riskOf(row), [change(row, words), inMoney("var") ? ` · ${inMoney("var")}` : " on the step before"]),
    tile(words.tail, words.tailOf(row), inMoney("es") || (words.isLoss ? "the mean loss beyond VaR" : `in the worst ${levelName(level)} of cases`)),
    negative == null
      ? tile(words.isLoss ? "Volatility" : "Standard deviation", words.amount(record.sd), record.mean == null ? "not given by this model" : `mean ${words.amount(record.mean)}`)
      : tile("Chance of a fall", share(negative, 0), `mean ${words.amount(record.mean)}`),
    above.map(([threshold, chance]) => tile(`Above ${words.amount(Number(threshold))}`, share(chance, 0), "the chance of it")),
    tile("Latest outcome", words.amount(last?.actual), hit ? "a breach" : `latest breach: ${row.last_breach ? time(row.last_breach, zone) : "none"}`, hit ? "alarm" : "plain"),
    tile(isIntraday(row) ? "Recent breaches" : "Traffic light", light(row), `${plural(breaches, "breach", "breaches")}; ${Number((outcomes * Math.min(level, 1 - level)).toFixed(1))} expected`),
  );
}

function comparison(models, track, choose) {
  const {words} = models.find(({name}) => name === track.model), scores = model => model.score.levels[track.level];
  const loss = (model, value) => number(value == null ? null : model.words.scale * value);
  const columns = [
    {head: "Model", kind: "name", cell: model => h("button", {onclick: () => choose({model: model.name})}, h("span.swatch", {style: `background:${model.colour}`}), model.name)},
    {head: words.risk, kind: "number", cell: model => h("strong", {}, model.words.riskOf(model.row))},
    {head: words.isLoss ? "Shortfall" : words.tail, kind: "number medium", cell: model => model.words.tailOf(model.row)},
    {head: "Outcomes", kind: "number wide", cell: model => count(model.score.outcomes)},
    {head: "Breach rate", kind: "number", title: `It should be ${levelName(Math.min(track.level, 1 - track.level))}`, cell: model => share(scores(model).breach_rate, 2)},
    {head: "Pinball loss", kind: "number wide", title: "Lower is better", cell: model => loss(model, scores(model).pinball_loss)},
    {head: "CRPS", kind: "number wide", title: "Of the whole distribution; lower is better", cell: model => loss(model, model.score.crps)},
    {head: isIntraday(models[0].row) ? "Recent breaches" : "Light", cell: model => (model.score.outcomes ? light(model.row) : NONE)},
  ];
  const remark = `Scores cover all that each model has published for this series. Lower losses are better${words.unit && "; they are in percentage points"}.`;
  return card([h("h2", {}, models.length > 1 ? "Models side by side" : "Scores"), note(remark)], null, table(columns, models, model => ({"aria-current": model.name === track.model && "true"})));
}
