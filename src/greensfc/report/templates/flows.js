// The table of flows, and the chosen one's route on the map.
let inScope = null;
const flowPicker = panels.flows = createPicker(
  ["rows", "matches", "back", "forward", "search"], "flow", flowCells, showRoute);
const networkMap = createMap(setScope);

const FILTERS = {
  all: () => true,
  admitted: (flow) => flow.path,
  rejected: (flow) => !flow.path,
  changed: (flow) => flow.change,
};
const ORDERS = {
  rate: (flow) => flow.rate ?? -1,
  delay: (flow) => (flow.path && flow.bound !== null ? (flow.bound ? flow.delay / flow.bound : 1) : -1),
  hops: (flow) => flow.path?.length ?? 0,
};

function searchText(flow) {
  const stops = flow.stops.map((stop) => stop.server.name);
  flow.text ??= [flow.name, flow.source.name, flow.target.name, ...flow.chain, ...stops].join(" ").toLowerCase();
  return flow.text;
}

const crosses = (path, from, to) => path?.some((step, index) => step === from && path[index + 1] === to);

// Narrows the table to the flows of an item of the map, or to those that pass a test.
function setScope({ arc, server, node, label = "", test = null }) {
  inScope = test;
  if (arc) {
    label = `Crossing ${arc.source.name} \u2192 ${arc.target.name}`;
    inScope = (flow) => (
      crosses(flow.path, arc.source, arc.target) || (flow.back !== null && crosses(flow.path, arc.target, arc.source)));
  } else if (server) {
    label = `Stopping at ${server.name}`;
    inScope = (flow) => flow.stops.some((stop) => stop.server === server);
  } else if (node) {
    label = `Passing ${node.name}`;
    inScope = (flow) => flow.path?.includes(node);
  }
  byId("scope").textContent = `${label} \u00b7 clear`;
  byId("scope").hidden = !inScope;
  bringForward("flows");
  filter();
}

function filter() {
  const query = flowPicker.query();
  const found = hasEveryWord(query);
  const shown = FILTERS[byId("show").value];
  const matches = flows.filter((flow) => shown(flow) && (!inScope || inScope(flow)) && (!query || found(searchText(flow))));
  const rank = ORDERS[byId("order").value] ?? ((flow) => flow.name.toLowerCase() === query);
  flowPicker.list(matches.sort((a, b) => rank(b) - rank(a)));
}

function showFlow(flow) {
  byId("search").value = "";
  byId("show").value = "all";
  setScope({});
  flowPicker.goToItem(flow);
}

function flowCells(flow) {
  const ends = `${flow.source.name} \u2192 ${flow.target.name}`;
  const delay = flow.path ? `${figure(flow.delay)} / ${flow.bound === null ? "none" : figure(flow.bound)}` : "rejected";
  return [
    html("td", { title: ends }, ends),
    html("td", { class: "number" }, flow.rate === null ? "?" : `${flow.assumed ? "~" : ""}${figure(flow.rate)}`),
    html("td", { class: flow.path ? "number" : "number alert" }, delay)];
}

function describe(flow) {
  if (!flow) return [html("p", { class: "muted" }, `Choose a flow to see its route and stops. ${KEYS_HINT}`)];
  const way = (path) => path.map((node) => node.name).join(" \u2192 ");
  const parts = [html("h3", {}, flow.change ? `${flow.name} (${flow.change})` : flow.name)];
  if (!flow.path) {
    parts.push(fact("Rejected", flow.reason), fact("Chain", flow.chain.join(", ") || "none"));
  } else {
    const against = flow.bound === null
      ? [", no bound"]
      : [` of ${figure(flow.bound)} ms allowed`,
        html("meter", { value: flow.delay, max: flow.bound, "aria-label": "Share of the bound" })];
    parts.push(
      fact("Delay", `${figure(flow.delay)} ms`, ...against),
      fact("Route", way(flow.path)),
      html("ol", {}, ...flow.stops.map(({ kind, server }) => (
        html("li", {}, html("b", {}, kind), ` on ${server.name} at ${server.node.name}`)))));
  }
  if (flow.back !== null) parts.push(fact("Replies", `${figure(flow.back)} Mbit/s, back through the same stops`));
  if (flow.serveAt) parts.push(fact("Served only at", flow.serveAt.map((node) => node.name).join(", ") || "no node"));
  if (flow.oldPath.length) parts.push(fact("Before (dashed)", way(flow.oldPath)));
  return parts;
}

function routeScene(flow) {
  const hopsOf = (path) => path.slice(1).map((to, index) => ({ from: path[index], to }));
  return {
    kind: "routed",
    hops: hopsOf(flow.path ?? []),
    before: hopsOf(flow.oldPath),
    rings: [flow.source, flow.target].map((node) => ({ node, kind: "end" })),
    notes: [
      { node: flow.source, text: "start" },
      ...flow.stops.map((stop, index) => ({ node: stop.server.node, text: `${index + 1} ${stop.kind}` })),
      { node: flow.target, text: "end" }],
  };
}

function showRoute(flow) {
  byId("detail").replaceChildren(...describe(flow));
  networkMap.show(flow && routeScene(flow));
}

byId("search").oninput = byId("show").onchange = byId("order").onchange = filter;
byId("scope").onclick = () => {
  setScope({});
  byId("search").focus();
};
for (const button of document.querySelectorAll("[data-arc], [data-server]")) {
  button.onclick = () => {
    setScope({ arc: arcs[button.dataset.arc], server: servers[button.dataset.server] });
    byId("scope").focus();
  };
}
byId("detail").replaceChildren(...describe(null));
filter();
