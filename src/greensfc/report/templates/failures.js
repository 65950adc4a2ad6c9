// The table of failures, and the chosen one's repair on the map. failure_data.py makes the data.
const LISTED = 5;
const MOST_NOTES = 12;
const loadsOf = (rows, parts) => rows.map(([index, mbps, share]) => ({ part: parts[index], mbps, share }));
const failures = data.failures.map((row) => ({
  ...row,
  servers: row.servers.map((index) => servers[index]),
  links: row.links.map((ends) => ends.map((index) => nodes[index])),
  nodes: row.nodes.map((index) => nodes[index]),
  standbys: row.standbys.map((index) => servers[index]),
}));
const failurePicker = panels.failures = createPicker(
  ["failure-rows", "failure-matches", "failure-back", "failure-forward", "failure-search"], "failure",
  failureCells, showFailure);

const counted = (number, noun) => `${figure(number)} ${noun}${number === 1 ? "" : "s"}`;
const traffic = ([number, mbps]) => `${counted(number, "flow")}, ${figure(mbps)} Mbit/s`;
const nameOf = (part) => part.name ?? `${part.source.name} \u2192 ${part.target.name}`;
const partsOf = (failure) => [
  ...failure.servers.map((server) => `server ${server.name} at ${server.node.name}`),
  ...failure.links.map(([one, other]) => `link ${one.name} \u2194 ${other.name}`),
  ...failure.nodes.map((node) => `node ${node.name}`)];

function failureCells({ moved, lost }) {
  const loss = lost[0] ? "number alert" : "number";
  return [
    html("td", { class: "number" }, figure(moved[0])),
    html("td", { class: loss }, figure(lost[0])),
    html("td", { class: loss }, lost[0] ? figure(lost[1]) : "\u2013")];
}

function hits(failure, flow) {
  return flow.path && (
    flow.stops.some((stop) => failure.servers.includes(stop.server))
    || failure.nodes.some((node) => flow.path.includes(node))
    || failure.links.some(([one, other]) => crosses(flow.path, one, other) || crosses(flow.path, other, one)));
}

function action(label, onclick) {
  return Object.assign(html("button", { class: "link" }, label), { onclick });
}

function flowsButton(label, scope, test) {
  return action(label, () => {
    setScope({ label: scope, test });
    byId("scope").focus();
  });
}

function loadList(loads, total) {
  const shown = loads.slice(0, LISTED).map(({ part, mbps, share }) => (
    `${nameOf(part)} +${figure(mbps)} Mbit/s (${percent(share)} full)`));
  return shown.join("; ") + (total > shown.length ? `; and ${figure(total - shown.length)} more` : "");
}

function lossList(failure) {
  const items = failure.losses.map(([index, reason]) => (
    html("li", {}, action(flows[index].name, () => showFlow(flows[index])), `: ${reason}`)));
  const unlisted = failure.lost[0] - items.length;
  if (unlisted) items.push(html("li", { class: "muted" }, `and ${figure(unlisted)} more, in ${data.fullList}`));
  const rest = items.splice(LISTED);
  const folded = html("details", {},
    html("summary", {}, `${figure(failure.lost[0] - LISTED)} more`), html("ul", {}, ...rest));
  return [html("ul", {}, ...items), ...(rest.length ? [folded] : [])];
}

function describeFailure(failure) {
  if (!failure) return [html("p", { class: "muted" }, `Choose a failure to see its repair on the map. ${KEYS_HINT}`)];
  const { name, moved, lost, cutOff, fullestLink, fullestServer, standbys, arcCount, arcLoads } = failure;
  const fullest = [[fullestLink, "link", arcs], [fullestServer, "server", servers]].filter(([found]) => found)
    .map(([[index, share], kind, parts]) => `${kind} ${nameOf(parts[index])} ${percent(share)}`);
  const endsThere = (flow) => flow.path && [flow.source, flow.target].some((node) => failure.nodes.includes(node));
  const hit = counted(moved[0] + lost[0] + cutOff[0], "flow");
  return [
    html("h3", {}, `Without ${name}`),
    fact("Fails", `${partsOf(failure).join(", ")}. It hits `,
      flowsButton(hit, `Hit by the failure of ${name}`, (flow) => hits(failure, flow))),
    fact("Lost", lost[0] ? html("span", { class: "alert" }, traffic(lost)) : "nothing"),
    ...(lost[0] ? lossList(failure) : []),
    cutOff[0] && fact("Cut off", flowsButton(traffic(cutOff), `Cut off with ${name}`, endsThere),
      "; they start or end at a failed node, and do not count as lost"),
    fact("Moved", moved[0] ? traffic(moved) : "nothing"),
    standbys.length && fact("Standbys that take over", standbys.map(nameOf).join(", ")),
    failure.serverCount && fact("To servers", "(each stop counts) ",
      loadList(loadsOf(failure.serverLoads, servers), failure.serverCount)),
    arcCount && fact("Over links", loadList(loadsOf(arcLoads, arcs), arcCount),
      arcLoads.length < arcCount ? `. The map has the ${figure(arcLoads.length)} that carry most.` : ""),
    fullest.length && fact("Fullest", fullest.join("; ")),
  ].filter(Boolean);
}

function failureScene(failure) {
  const loads = loadsOf(failure.arcLoads, arcs);
  const lostFrom = failure.lostFrom.map(([index, number]) => ({ node: nodes[index], number }));
  const takers = new Set([...failure.standbys, ...loadsOf(failure.serverLoads, servers).map(({ part }) => part)]);
  const failed = [
    ...failure.servers.map((server) => ({ node: server.node, text: `${server.name} fails`, alert: true })),
    ...failure.nodes.map((node) => ({ node, text: "fails", alert: true }))];
  const further = [
    ...failure.standbys.map((server) => ({ node: server.node, text: `${server.name} takes over` })),
    ...lostFrom.map(({ node, number }) => ({ node, text: `${figure(number)} lost`, alert: true }))];
  return {
    kind: "failing",
    hops: loads.map(({ part, mbps, share }) => ({
      from: part.source,
      to: part.target,
      width: 1.2 + 3.8 * Math.sqrt(mbps / (loads[0].mbps || 1)),
      title: `${nameOf(part)}: ${figure(mbps)} Mbit/s of moved flows; ${percent(share)} full`,
    })),
    rings: [
      ...[...new Set([...takers].map((server) => server.node))].map((node) => ({ node, kind: "end" })),
      ...lostFrom.map(({ node }) => ({ node, kind: "lost", gap: 9 }))],
    crosses: [
      ...failure.servers.map((server) => ({ ends: [server.node, server.node], offset: server.offset })),
      ...failure.links.map((ends) => ({ ends })),
      ...failure.nodes.map((node) => ({ ends: [node, node] }))],
    notes: [...failed, ...further].slice(0, MOST_NOTES)
      .map((note, index) => ({ ...note, optional: index > 0 || !failed.length })),
  };
}

function showFailure(failure) {
  byId("failure-detail").replaceChildren(...describeFailure(failure));
  networkMap.show(failure && failureScene(failure));
}

function filterFailures() {
  const matches = hasEveryWord(failurePicker.query());
  failurePicker.list(failures.filter((failure) => matches([failure.name, ...partsOf(failure)].join(" ").toLowerCase())));
}

byId("failure-search").oninput = filterFailures;
for (const name of Object.keys(panels)) {
  for (const opener of document.querySelectorAll(`#${name}-tab, a[href="#${name}"]`)) {
    opener.onclick = () => bringForward(name);
  }
}
filterFailures();
if (!byId("failures").hidden) failurePicker.choose(failures[0] ?? null);
