// Asks the daemon once a second, and redraws what has changed.

import {Refusal, get} from "./api.js";
import {books} from "./books.js";
import {drawCharts} from "./charts.js";
import {h, patch} from "./dom.js";
import {operations} from "./operations.js";
import {overview} from "./overview.js";
import {reference} from "./reference.js";
import {series} from "./series.js";

const PAUSE_MS = 1000;
const path = location.pathname.split("/").pop();
const page = {series, books, operations, docs: reference}[path] ?? overview;
const [main, notices, connection] = ["main", "#notices", "#connection"].map(selector => document.querySelector(selector));
document.querySelector(`nav a[href="${["books", "operations", "docs"].includes(path) ? path : "./"}"]`).setAttribute("aria-current", "page");

let timer, busy = false, again = false, paused = false;

async function refresh() {
  if (busy) return void (again = true);
  clearTimeout(timer);
  busy = true;
  try {
    const status = await get("api/status");
    document.querySelector('nav a[href="books"]').hidden = !status.pipelines.some(pipeline => pipeline.books);
    patch(main, await page(status, refresh));
    show(paused ? "paused" : "live", paused ? "Paused" : "Live", announcements(status));
    await drawCharts();
  } catch (error) {
    const known = error instanceof Refusal;
    if (!known && !(error instanceof DOMException) && !/fetch|load|network|gateway|unavailable/i.test(error.message)) console.error(error);
    const text = known ? error.message : "The daemon does not answer, so these numbers may be out of date. Trying again…";
    show("offline", known ? "Refused" : "Offline", [h("p.notice.bad", {}, text)]);
  }
  busy = false;
  if (again || !(document.hidden || paused)) timer = setTimeout(refresh, again ? 0 : PAUSE_MS);
  again = false;
}

function show(state, text, lines) {
  document.body.dataset.connection = state;
  patch(connection, [new Text(text)]);
  patch(notices, lines);
}

function announcements({notice, compiling, compiled, pipelines, reads_output}) {
  const named = state => pipelines.filter(({status}) => status === state).map(({name}) => name).join(", ");
  return [
    notice && h("p.notice", {}, notice),
    compiling && h("p.notice.busy", {}, `Compiling the models for this machine: ${compiled} functions so far. It takes a minute or two, on the first start only.`),
    named("recovering") ? h("p.notice.busy", {}, `${reads_output ? "Reading the output so far" : "Recovering from the last snapshot"}: ${named("recovering")}.`) : null,
    named("busy") ? h("p.notice.busy", {}, `Working on a long batch, so the forecasts are behind: ${named("busy")}.`) : null,
    named("stopped") ? h("p.notice.bad", {}, `Stopped: ${named("stopped")}. The log says why.`) : null,
    named("waiting") ? h("p.notice.bad", {}, `Waiting for the broker, the input or the disk: ${named("waiting")}. The log says why.`) : null,
  ];
}

document.addEventListener("visibilitychange", () => document.hidden || paused || refresh());
connection.addEventListener("click", () => ((paused = !paused), refresh()));
document.addEventListener("scroll", () => drawCharts(), {passive: true});
refresh();
