// Follows the service: shows its health and latest decisions, and reloads the report when the plan has changed.
const POLL_MS = 2000, QUIET_MS = 20000;
const shown = document.getElementById("live").dataset.revision;
const add = (parent, tag, text = "") => parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));

const panel = document.createElement("section");
const line = add(panel, "p"), status = add(line, "span", "Live. "), refresh = add(line, "button", "Show the new plan");
const details = add(panel, "details");
add(details, "summary", "Latest decisions");
const rows = add(add(details, "table"), "tbody");
status.setAttribute("role", "status");
refresh.hidden = true;
refresh.addEventListener("click", () => location.reload());
document.querySelector("main").prepend(panel);
add(document.querySelector("nav"), "a", "API").href = "docs";

// A reload would take away what the reader is looking at.
let usedAt = -Infinity;
for (const kind of ["pointerdown", "keydown", "wheel"]) addEventListener(kind, () => { usedAt = performance.now(); }, true);

const read = async (path) => (await fetch(new URL(path, location.origin + location.pathname))).json();

async function poll() {
  try {
    const [health, { history }] = await Promise.all([read("health"), read("v1/history?limit=10")]);
    const changed = health.revision !== shown;
    if (changed && !details.open && performance.now() - usedAt > QUIET_MS) return location.reload();
    const notes = [...health.troubles, ...health.failed_links.map(([from, to]) => `${from} → ${to} has failed`)];
    status.textContent = `${["Live", ...notes, ...(health.replanning ? ["replanning"] : [])].join(" · ")} `;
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
  }
  setTimeout(poll, POLL_MS);
}
setTimeout(poll, 500);
