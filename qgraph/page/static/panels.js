// The parts of the page that show an answer.

import { dayCharts, tailChart } from "./charts.js";
import { element, tableOf } from "./diagram.js";

export const byId = id => document.getElementById(id);
const SIGNS = { exact: "✓", approximate: "≈", simulated: "±", unsound: "✕" };

function showVerdict(place, { verdict = "", method } = {}, withMethod = false) {
  place.dataset.kind = verdict;
  const how = withMethod && method && verdict !== "simulated" ? ` (${method})` : "";
  place.textContent = verdict && `${SIGNS[verdict] ?? ""} ${verdict}${how}`;
}

// Rows of a heading and a value. Once something has changed, the starting values stand beside them.
function beside(now, start, isChanged) {
  if (!isChanged) return tableOf(null, now);
  const [before, after] = [new Map(start), new Map(now)];
  const rows = [...new Set([...after.keys(), ...before.keys()])].filter(Boolean)
    .map(heading => [heading, before.get(heading) ?? "–", after.get(heading) ?? "–"]);
  const table = tableOf(["", "start", "now"], rows);
  rows.forEach(([, a, b], k) => table.rows[k + 1].cells[2].classList.toggle("differs", a !== b));
  return table;
}

export function showNetwork(network, isChanged, reveal) {
  showVerdict(byId("verdict"), network, true);
  byId("verdict").title = byId("reasons").textContent = network.reasons.join(" ");
  const hasFigures = network.totals.length || network.start.length;
  byId("totals").replaceChildren(hasFigures ? beside(network.totals, network.start, isChanged)
    : element("p", { class: "note" }, network.reasons.join(" ") || "No answer until the findings are mended."));
  byId("tables").innerHTML = network.tables; // qgraph escapes every cell.
  byId("findings").hidden = !network.findings.length;
  byId("findings").replaceChildren(...network.findings.map(({ severity, code, message, hint, nodes }) => {
    const show = Object.assign(element("button", { type: "button" }, "Show"), { onclick: () => reveal(nodes[0]) });
    return element("li", { class: severity }, element("strong", {}, `${severity}: ${code}. `),
      `${message} ${hint}`, ...(nodes.length ? [show] : []));
  }));
}

export function showStation(now, start, isChanged) {
  byId("station-name").textContent = now.name;
  byId("measures").replaceChildren(beside(now.rows, start.rows, isChanged));
}

export function showTrip(trip, isChanged) {
  const place = byId("trip");
  showVerdict(byId("trip-verdict"), trip ?? {});
  const bypass = trip?.bypass && (trip.bypass.nodes[0] === trip.bypass.nodes.at(-1)
    ? `Customers can come round again: ${trip.bypass.words}.` : `Dashed: overtaking by ${trip.bypass.words}.`);
  byId("trip-note").textContent = !trip ? "Click stations in turn, or only the first and the last, to time a route."
    : [trip.problem, ...(trip.reasons ?? []), bypass].filter(Boolean).join(" ");
  place.replaceChildren();
  if (!trip?.rows) return;
  const table = place.appendChild(beside(trip.rows, trip.start.rows ?? [], isChanged));
  place.append(tailChart(trip, isChanged ? trip.start : null, Math.max(160, place.clientWidth - table.offsetWidth - 14)));
}

export function showDay(day, { id, name }) {
  const place = byId("day");
  place.hidden = !day;
  if (!day) return;
  place.replaceChildren(element("h2", {}, day.problem ? "The day" : `The day at ${name}, from empty (${day.verdict})`),
    day.problem ? element("p", { class: "note" }, day.problem)
      : element("div", {}, ...dayCharts(day.clock, day.stations[id], place.clientWidth - 32)),
    ...(day.reasons ?? []).map(reason => element("p", { class: "note" }, reason)));
}

export function showProgress(progress) {
  byId("busy").hidden = !progress;
  if (!progress) return;
  byId("doing").textContent = progress.title;
  if (progress.share === null) byId("progress").removeAttribute("value"); else byId("progress").value = progress.share;
}

const alerts = {};

// Each source has one alert at most; an empty text withdraws it.
export function showAlert(source, text) {
  alerts[source] = text;
  const all = Object.values(alerts).filter(Boolean).join("\n");
  if (byId("alert").textContent !== all) byId("alert").textContent = all;
  byId("alert").hidden = !all;
}
