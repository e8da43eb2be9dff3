// The page's state: one question, and the parts of its answer that have come.

import { listStations, showControls, suggestTarget } from "./controls.js";
import { Viewer, element } from "./diagram.js";
import { markRoute, paint, wayBetween } from "./marks.js";
import { byId, showAlert, showDay, showNetwork, showProgress, showStation, showTrip } from "./panels.js";
import { ask, fetchModel } from "./server.js";

const WATCH_EVERY = 500, MOST_FAILURES = 5; // ms, and tries in a row
const question = { edition: 0, load: 1, servers: {}, service: {}, route: [], whole_stay: false, precise: false };
const viewer = new Viewer(byId("diagram"), pick);
let outline, selected, hasChosen = false, answer = {}, running, failures = 0;

const nameOf = id => viewer.cards.get(id).name;
const isChanged = () => question.load !== 1 || Object.keys({ ...question.servers, ...question.service }).length > 0;

function showQuestion() {
  showControls(outline, question, selected, nameOf);
  markRoute(viewer, outline.arrows, question.route, answer.trip?.bypass?.nodes ?? [], selected);
  const own = cards => cards.find(card => card.id === selected);
  showStation(own((answer.looks ?? outline.looks).stations), own(answer.start ?? outline.looks.stations), answer.isChanged);
  showDay(answer.day, viewer.cards.get(selected));
}

// Only the latest task runs: asking again drops the one before.
async function run(task, extras, onPart) {
  running?.abort();
  const own = running = new AbortController();
  showAlert("answer", "");
  try {
    for await (const part of ask(task, { ...question, ...extras }, own.signal)) {
      if (part.progress) showProgress(part.progress);
      onPart(part);
    }
  } catch (error) {
    if (!own.signal.aborted) showAlert("answer", `No answer came: ${error.message}`);
  }
  if (own === running) showProgress(null);
  return own === running;
}

// Figures that wait to be replaced are dimmed, so that none passes for the new answer.
function dim(due) {
  document.body.classList.toggle("stale", due.has("network"));
  document.body.classList.toggle("stale-trip", due.has("trip"));
  byId("day").classList.toggle("stale-day", due.has("day"));
}

async function update() {
  const due = new Set(["network", "trip", "day"]);
  if (!question.route.length && !question.whole_stay) { showTrip(answer.trip = null); due.delete("trip"); }
  byId("plan").textContent = "";
  byId("results").setAttribute("aria-busy", true);
  showQuestion();
  const isLatest = await run("answer", {}, part => {
    Object.assign(answer, part, part.network && { isChanged: isChanged() });
    for (const key in part) due.delete(key);
    dim(due);
    if (part.problem) showAlert("answer", part.problem);
    if (part.network) {
      if (!hasChosen) selected = part.network.bottleneck ?? part.network.findings[0]?.nodes[0] ?? selected;
      hasChosen = true;
      paint(viewer, outline.arrows, part.looks);
      showNetwork(part.network, answer.isChanged, id => viewer.part(id).focus({ focusVisible: true }));
    }
    if (part.trip) showTrip(part.trip, answer.isChanged);
    if (!part.progress) showQuestion();
  });
  if (!isLatest) return;
  if (due.has("day")) showDay(answer.day = null, {});
  byId("results").setAttribute("aria-busy", false);
}

// A click goes on from the last stop. One on a stop that is not the very next only selects it.
function pick(id) {
  const { route } = question, way = route.length ? wayBetween(outline.arrows, route.at(-1), id) : null;
  select(id);
  if (route.includes(id) && way?.length !== 1) return;
  setRoute(way ? [...route, ...way] : [id]);
}

function select(id) {
  [selected, hasChosen] = [id, true];
  showQuestion();
}

function setRoute(route, whole_stay = false) {
  Object.assign(question, { route, whole_stay });
  if (answer.trip) answer.trip.bypass = null;
  update();
}

function setServers(id, count) {
  const given = outline.controls[id];
  if (count === given.servers && !given.scheduled) delete question.servers[id]; else question.servers[id] = count;
}

async function size(event) {
  event.preventDefault();
  let outcome = {};
  const target = { target: byId("target").value, value: byId("goal").value };
  if (!await run("size", target, part => { outcome = part; })) return;
  for (const [id, count] of Object.entries(outcome.plan?.servers ?? {})) setServers(id, count);
  update();
  byId("plan").textContent = outcome.plan?.words ?? outcome.problem ?? "";
}

async function download() {
  for await (const { toml, problem } of ask("toml", question)) {
    showAlert("answer", problem ?? "");
    if (!toml) continue;
    const href = URL.createObjectURL(new Blob([toml], { type: "application/toml" }));
    element("a", { href, download: `${byId("title").textContent.replace(/\.\w+$/, "")}-changed.toml` }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  }
}

// A new edition of the file keeps the route and the changes, by the stations' names.
function adopt(model) {
  const ids = new Map(model.outline.looks.stations.map(({ id, name }) => [name, id]));
  const moved = id => id && ids.get(nameOf(id)), { controls } = model.outline;
  for (const key of ["servers", "service"]) {
    const kept = Object.entries(question[key]).filter(([id]) => controls[moved(id)]?.[key]
      && controls[moved(id)][key] === outline.controls[id][key]);
    question[key] = Object.fromEntries(kept.map(([id, value]) => [moved(id), value]));
  }
  const route = question.route.map(moved);
  Object.assign(question, { edition: model.edition, route: route.every(Boolean) ? route : [] });
  selected = moved(selected) ?? model.outline.looks.stations[0].id;
  [outline, answer] = [model.outline, {}];
  document.title = `${byId("title").textContent = model.title} · qgraph`;
  document.body.classList.toggle("has-day", outline.has_day);
  viewer.svg?.remove();
  byId("diagram").insertAdjacentHTML("afterbegin", outline.svg); // Graphviz escapes every name.
  viewer.adopt(outline.looks.stations);
  paint(viewer, outline.arrows, outline.looks);
  listStations(outline);
  update();
}

async function watch() {
  const model = await fetchModel(question.edition).catch(() => null);
  if (model?.outline) adopt(model);
  showAlert("file", !model ? "qgraph has stopped. Start it again, and open the address that it prints."
    : model.error && `${model.error}\nThis is the last good version.`);
  failures = model ? 0 : failures + 1;
  if (failures < MOST_FAILURES) setTimeout(watch, WATCH_EVERY);
}

const onInput = (id, change) => { byId(id).oninput = ({ target }) => { change(target); update(); }; };
onInput("load", ({ valueAsNumber }) => { question.load = valueAsNumber; });
onInput("servers", ({ valueAsNumber }) => setServers(selected, valueAsNumber));
onInput("service", ({ valueAsNumber }) => {
  if (valueAsNumber === 1) delete question.service[selected]; else question.service[selected] = valueAsNumber;
});
onInput("precise", ({ checked }) => { question.precise = checked; });
byId("station").onchange = ({ target }) => { select(target.value); viewer.reveal(selected); };
byId("target").onchange = () => suggestTarget(outline);
byId("sizing").onsubmit = size;
byId("download").onclick = download;
byId("reset").onclick = () => { Object.assign(question, { load: 1, servers: {}, service: {} }); update(); };
byId("back").onclick = () => setRoute(question.route.slice(0, -1));
byId("clear").onclick = () => setRoute([]);
byId("whole").onclick = () => setRoute([], !question.whole_stay);
addEventListener("resize", () => { if (outline) { showTrip(answer.trip, answer.isChanged); showQuestion(); } });
watch();
