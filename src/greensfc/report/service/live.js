// Follows the service: shows its health, protection and latest decisions, and reloads the report when the plan changes.
const POLL_MS = 2000, QUIET_MS = 20000;
const shown = document.getElementById("live").dataset.revision;
const add = (parent, tag, text = "") => parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));

const panel = document.createElement("section");
const line = add(panel, "p"), status = add(line, "span", "Live. "), refresh = add(line, "button", "Show the new plan");
const guard = add(panel, "p");
const details = add(panel, "details");
add(details, "summary", "Latest decisions");
const rows = add(add(details, "table"), "tbody");
status.setAttribute("role", "status");
guard.id = "protected";
guard.setAttribute("role", "status");
refresh.hidden = true;
refresh.addEventListener("click", () => location.reload());
document.querySelector("main").prepend(panel);
add(document.querySelector("nav"), "a", "API").href = "docs";

// A reload would take away what the reader is looking at.
let usedAt = -Infinity;
for (const kind of ["pointerdown", "keydown", "wheel"]) addEventListener(kind, () => { usedAt = performance.now(); }, true);

const read = async (path) => (await fetch(new URL(path, location.origin + location.pathname))).json();

const firstFew = (names, all = names.length) => names.slice(0, 5).join(", ") + (all > 5 ? ` and ${all - 5} more` : "");

function showProtection({ protection, waiting }) {
  guard.className = protection && (waiting || !protection.protected) ? "alert" : "";
  if (!protection) {
    guard.textContent = "Not protected against failures; see serve --survive.";
    return;
  }
  const { survive, current, standbys, exposed, exposures } = protection;
  const losses = exposures.map(({ name, lost_flows: flows }) => `${name} (${flows} ${flows === 1 ? "flow" : "flows"})`);
  const parts = [];
  if (protection.protected) parts.push(`Protected against any one failure: ${survive.join(", ")}`);
  if (exposed) parts.push(`Not protected against ${firstFew(losses, exposed)}`);
  if (waiting) parts.push(`${waiting} ${waiting === 1 ? "flow has" : "flows have"} no route`);
  if (!current) parts.push("Repairs are being brought up to date");
  parts.push(standbys.length ? `Standing by: ${firstFew(standbys)}` : "No server stands by");
  guard.textContent = parts.join(" · ");
}

// A plan knows nothing of failures, so its map is marked here. The shapes are known by the start of their titles.
const BROKEN = "fill: none; stroke: var(--red); stroke-width: 2.5; stroke-dasharray: 2 8";
const isAmong = (shape, titles) => titles.some((title) => shape.textContent.startsWith(title));

const DRAINED = "fill: none; stroke: var(--muted); stroke-width: 2.5; stroke-dasharray: 8 8";
const legend = add(document.querySelector("#network .legend"), "li");
legend.id = "out-of-service";
legend.parentElement.insertBefore(legend, legend.previousElementSibling);

function named(servers, arcs) {
  const links = new Set(arcs.map((ends) => [...ends].sort().join("-")));
  return [...servers.map((name) => `server ${name}`), ...[...links].map((name) => `link ${name}`)].join(", ");
}

function showFailures(health) {
  const serverTitles = health.failed_servers.map((name) => `${name} at `);
  for (const shape of document.querySelectorAll("#sites use")) {
    shape.dataset.planned ??= shape.getAttribute("href");
    shape.setAttribute("href", isAmong(shape, serverTitles) ? "#failed" : shape.dataset.planned);
  }
  const [cut, closed] = [health.failed_links, health.drained_links].map((arcs) => arcs.map(([from, to]) => `${from} → ${to}: `));
  for (const shape of document.querySelectorAll("#arcs path")) {
    shape.style.cssText = isAmong(shape, cut) ? BROKEN : isAmong(shape, closed) ? DRAINED : "";
  }
  const [failed, drained] = [named(health.failed_servers, health.failed_links), named(health.drained_servers, health.drained_links)];
  legend.textContent = [failed && "red cross or dots: failed", closed.length && "grey dashes: a drained link"].filter(Boolean).join("; ");
  return [failed && `failed: ${failed}`, drained && `drained: ${drained}`].filter(Boolean);
}

async function poll() {
  try {
    const [health, { history }] = await Promise.all([read("health"), read("v1/history?limit=10")]);
    const changed = health.revision !== shown;
    const isQuiet = performance.now() > POLL_MS && performance.now() - usedAt > QUIET_MS;
    if (changed && !details.open && isQuiet) return location.reload();
    const notes = [...health.troubles, ...showFailures(health)];
    showProtection(health);
    status.textContent = `${["Live, at booked rates", ...notes, ...(health.replanning ? ["replanning"] : [])].join(" · ")} `;
    status.className = notes.length ? "alert" : "";
    refresh.hidden = !changed;
    rows.replaceChildren();
    for (const entry of history) {
      const row = add(rows, "tr");
      for (const text of [new Date(entry.time).toLocaleTimeString(), entry.cause, entry.outcome]) add(row, "td", text);
    }
  } catch {
    status.textContent = "The service does not answer; this is the last plan seen. ";
    status.className = "alert";
    guard.textContent = "";
  }
  setTimeout(poll, POLL_MS);
}
poll();
